package release

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// surface is what applications can see of some packages. Each line states one
// thing that they may rely on, so a compatible change only adds lines.
type surface struct {
	lines []string
	leaks []string // types in those lines that must not be there

	name string // of what is being described
}

func describe(packages ...*types.Package) *surface {
	s := &surface{}
	for _, pkg := range packages {
		s.name = short(pkg.Path())
		s.add("package " + pkg.Name())
		for _, name := range pkg.Scope().Names() {
			if obj := pkg.Scope().Lookup(name); obj.Exported() {
				s.object(obj)
			}
		}
	}
	slices.Sort(s.lines)
	return s
}

func (s *surface) add(fact string) { s.lines = append(s.lines, s.name+" "+fact) }

func (s *surface) object(obj types.Object) {
	s.name = qualified(obj)
	switch obj := obj.(type) {
	case *types.Const:
		s.add("const " + s.spell(obj.Type()) + " = " + obj.Val().ExactString())
	case *types.Var:
		s.add("var " + s.spell(obj.Type()))
	case *types.Func:
		s.add(s.spell(obj.Type()))
	case *types.TypeName:
		switch t := obj.Type().(type) {
		case *types.Alias:
			s.add("type" + s.typeParams(t.TypeParams()) + " = " + s.spell(t.Rhs()))
		case *types.Named:
			s.named(t)
		}
	}
}

func (s *surface) named(t *types.Named) {
	owner, kind := s.name, "type"+s.typeParams(t.TypeParams())+" "
	if _, ok := t.Underlying().(*types.Struct); ok {
		s.add(kind + "struct")
	} else {
		// An interface's methods share this line, as one more breaks its implementations.
		s.add(kind + s.spell(t.Underlying()))
	}
	if types.IsInterface(t) {
		return
	}
	switch t.Underlying().(type) {
	case *types.Struct, *types.Array:
		if types.Comparable(t) {
			s.add("comparable")
		}
	}
	for _, name := range fieldNames(t, map[types.Type]bool{}) {
		obj, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
		if field, ok := obj.(*types.Var); ok {
			s.name = owner + "." + name
			s.add(role(t, field) + " " + s.spell(field.Type()))
		}
	}
	byValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if name := m.Obj().Name(); m.Obj().Exported() {
			receiver := t.Obj().Name()
			if byValue.Lookup(nil, name) == nil {
				receiver = "*" + receiver
			}
			s.name = owner + "." + name
			s.add("method (" + receiver + ") " + s.spell(m.Type()))
		}
	}
}

// role tells a struct's own fields from promoted ones, which a literal cannot
// set. A tag is part of the promise, since it names the field when encoded.
func role(t *types.Named, field *types.Var) string {
	st := t.Underlying().(*types.Struct)
	i := slices.Index(slices.Collect(st.Fields()), field)
	switch {
	case i < 0:
		return "promoted field"
	case st.Tag(i) != "":
		return fmt.Sprintf("field %#q", st.Tag(i))
	}
	return "field"
}

// fieldNames returns the exported fields of t and of the structs that it embeds.
func fieldNames(t types.Type, seen map[types.Type]bool) []string {
	if p, ok := types.Unalias(t).(*types.Pointer); ok {
		t = p.Elem()
	}
	st, ok := t.Underlying().(*types.Struct)
	if !ok || seen[st] {
		return nil
	}
	seen[st] = true
	var names []string
	for f := range st.Fields() {
		if f.Exported() {
			names = append(names, f.Name())
		}
		if f.Embedded() {
			names = append(names, fieldNames(f.Type(), seen)...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// spell writes a type without the names of parameters, which are free to change.
func (s *surface) spell(t types.Type) string {
	switch t := t.(type) {
	case *types.Alias:
		s.inspect(t.Obj())
		return s.spell(t.Rhs())
	case *types.Named:
		s.inspect(t.Obj())
		var args []string
		for arg := range t.TypeArgs().Types() {
			args = append(args, s.spell(arg))
		}
		return qualified(t.Obj()) + enclose("[", args, "]")
	case *types.Pointer:
		return "*" + s.spell(t.Elem())
	case *types.Slice:
		return "[]" + s.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), s.spell(t.Elem()))
	case *types.Map:
		return "map[" + s.spell(t.Key()) + "]" + s.spell(t.Elem())
	case *types.Chan:
		arrows := [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}
		return arrows[t.Dir()] + s.spell(t.Elem())
	case *types.Signature:
		return "func" + s.signature(t)
	case *types.Interface:
		return s.methodSet(t)
	case *types.Struct:
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, f.Name()+" "+s.spell(f.Type()))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Union:
		var terms []string
		for term := range t.Terms() {
			if spelled := s.spell(term.Type()); term.Tilde() {
				terms = append(terms, "~"+spelled)
			} else {
				terms = append(terms, spelled)
			}
		}
		return strings.Join(terms, " | ")
	}
	return t.String() // a basic type or a type parameter
}

func (s *surface) signature(t *types.Signature) string {
	params, results := s.tuple(t.Params()), s.tuple(t.Results())
	if t.Variadic() {
		last := &params[len(params)-1]
		*last = "..." + strings.TrimPrefix(*last, "[]")
	}
	head := s.typeParams(t.TypeParams()) + "(" + strings.Join(params, ", ") + ")"
	if len(results) == 1 {
		return head + " " + results[0]
	}
	return head + enclose(" (", results, ")")
}

func (s *surface) tuple(t *types.Tuple) []string {
	var all []string
	for v := range t.Variables() {
		all = append(all, s.spell(v.Type()))
	}
	return all
}

func (s *surface) typeParams(list *types.TypeParamList) string {
	var all []string
	for p := range list.TypeParams() {
		all = append(all, p.String()+" "+s.spell(p.Constraint()))
	}
	return enclose("[", all, "]")
}

func (s *surface) methodSet(t *types.Interface) string {
	if t.Empty() {
		return "any"
	}
	if t.IsImplicit() {
		return s.spell(t.EmbeddedType(0))
	}
	var parts []string
	for m := range t.Methods() {
		if m.Exported() {
			parts = append(parts, m.Name()+s.signature(m.Signature()))
		} else {
			parts = append(parts, "unexported methods")
		}
	}
	if !t.IsMethodSet() {
		for e := range t.EmbeddedTypes() {
			parts = append(parts, s.spell(e))
		}
	}
	slices.Sort(parts)
	return "interface{ " + strings.Join(slices.Compact(parts), "; ") + " }"
}

// inspect notes a type that a public signature must not name. That includes an
// unexported one, whose fields and methods would be usable but not frozen.
func (s *surface) inspect(obj *types.TypeName) {
	if obj.Pkg() == nil {
		return
	}
	path := obj.Pkg().Path()
	if !obj.Exported() || isInternal(path) ||
		under(path, "github.com/go-resty/resty", "github.com/piprate/json-gold", "github.com/coder/websocket") {
		s.leaks = append(s.leaks, s.name+" exposes "+qualified(obj))
	}
}

func qualified(obj types.Object) string {
	if obj.Pkg() == nil {
		return obj.Name()
	}
	return short(obj.Pkg().Path()) + "." + obj.Name()
}

func enclose(left string, items []string, right string) string {
	if len(items) == 0 {
		return ""
	}
	return left + strings.Join(items, ", ") + right
}
