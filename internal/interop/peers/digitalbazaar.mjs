// Runs a batch of jobs through the Digital Bazaar libraries.
// Reads {context, standardContext, jobs} from standard input, and writes one
// {nquads, document, error} for each job.
import {json} from 'node:stream/consumers';
import {DataIntegrityProof} from '@digitalbazaar/data-integrity';
import integrity from '@digitalbazaar/data-integrity-context';
import * as Ed25519Multikey from '@digitalbazaar/ed25519-multikey';
import {cryptosuite} from '@digitalbazaar/eddsa-rdfc-2022-cryptosuite';
import jsigs from 'jsonld-signatures';

const OURS = 'https://example.org/dco/v1';
const INTEGRITY = 'https://w3id.org/security/data-integrity/v2';
const {AssertionProofPurpose} = jsigs.purposes;
const {context, standardContext, jobs} = await json(process.stdin);

// The suite always asks for the Data Integrity context. An empty one shows that
// ours defines all that a proof needs; the real one, that the two agree.
const contexts = {
  [OURS]: context,
  [INTEGRITY]: standardContext ? integrity.contexts.get(INTEGRITY) : {'@context': {}},
};

const loaderWith = documents => async url => {
  const document = contexts[url] ?? documents[url];
  if (!document) throw new Error(`no document ${url}`);
  return {contextUrl: null, documentUrl: url, document};
};

const actions = {
  async canonize({document}) {
    return {nquads: await cryptosuite.canonize(document, {documentLoader: loaderWith({})})};
  },

  async verify({document, keyID, controller, publicKey}) {
    const key = {
      '@context': 'https://w3id.org/security/multikey/v1',
      type: 'Multikey', id: keyID, controller, publicKeyMultibase: publicKey,
    };
    const result = await jsigs.verify(document, {
      suite: new DataIntegrityProof({cryptosuite}),
      purpose: new AssertionProofPurpose({controller: {id: controller, assertionMethod: [keyID]}}),
      documentLoader: loaderWith({[keyID]: key}),
    });
    if (!result.verified) throw result.error.errors?.[0] ?? result.error;
    return {};
  },

  async sign({document, keyID, controller, seed}) {
    const key = await Ed25519Multikey.generate({id: keyID, controller, seed: Buffer.from(seed, 'base64')});
    return {
      document: await jsigs.sign(document, {
        suite: new DataIntegrityProof({cryptosuite, signer: key.signer()}),
        purpose: new AssertionProofPurpose(),
        documentLoader: loaderWith({}),
      }),
    };
  },
};

const results = [];
for (const job of jobs) {
  results.push(await actions[job.action](job).catch(error => ({error: String(error)})));
}
process.stdout.write(JSON.stringify(results));
