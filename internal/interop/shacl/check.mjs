// Reads {shapes, documents: [{text, base}]} from standard input. For each
// document it writes what N3.js reads in it, as N-Triples, and how it violates
// the shapes, if any are given.
import { json } from 'node:stream/consumers';
import { Parser, Store, Writer } from 'n3';
import SHACLValidator from 'rdf-validate-shacl';

const parse = (text, baseIRI) => new Parser({ format: 'text/turtle', baseIRI }).parse(text);

const { shapes, documents } = await json(process.stdin);
const validator = shapes && new SHACLValidator(new Store(parse(shapes)));
const results = [];
for (const { text, base } of documents) {
  const quads = parse(text, base);
  const result = { ntriples: new Writer({ format: 'N-Triples' }).quadsToString(quads) };
  if (validator) {
    const report = await validator.validate(new Store(quads));
    result.violations = report.results.map(
      (r) => `${r.path?.value ?? ''} ${r.sourceConstraintComponent.value} ${r.message.map((m) => m.value)}`,
    );
  }
  results.push(result);
}
process.stdout.write(JSON.stringify(results));
