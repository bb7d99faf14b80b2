package release

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// An apiSurface describes the exported API of some packages as lines of text.
// Each line states one thing that applications may rely on, so a compatible
// change only adds lines.
type apiSurface struct {
	lines []string
	leaks []string // types in those lines that must not be there

	current string // the name that addLine puts at the start of a line
}

func describeAPI(packages ...*types.Package) *apiSurface {
	s := &apiSurface{}
	for _, pkg := range packages {
		s.current = relativePath(pkg.Path())
		s.addLine("package " + pkg.Name())
		for _, name := range pkg.Scope().Names() {
			if obj := pkg.Scope().Lookup(name); obj.Exported() {
				s.addObject(obj)
			}
		}
	}
	slices.Sort(s.lines)
	return s
}

// addLine records a fact about s.current.
func (s *apiSurface) addLine(fact string) { s.lines = append(s.lines, s.current+" "+fact) }

// addObject records an exported constant, variable, function or type.
func (s *apiSurface) addObject(obj types.Object) {
	s.current = qualifiedName(obj)
	switch obj := obj.(type) {
	case *types.Const:
		s.addLine("const " + s.typeString(obj.Type()) + " = " + obj.Val().ExactString())
	case *types.Var:
		s.addLine("var " + s.typeString(obj.Type()))
	case *types.Func:
		s.addLine(s.typeString(obj.Type()))
	case *types.TypeName:
		switch t := obj.Type().(type) {
		case *types.Alias:
			s.addLine("type" + s.typeParams(t.TypeParams()) + " = " + s.typeString(t.Rhs()))
		case *types.Named:
			s.addNamedType(t)
		}
	}
}

// addNamedType records a type, whether it is comparable, and its exported fields and methods.
func (s *apiSurface) addNamedType(t *types.Named) {
	owner, kind := s.current, "type"+s.typeParams(t.TypeParams())+" "
	if _, ok := t.Underlying().(*types.Struct); ok {
		s.addLine(kind + "struct")
	} else {
		// An interface's methods share this line, as one more breaks its implementations.
		s.addLine(kind + s.typeString(t.Underlying()))
	}
	if types.IsInterface(t) {
		return
	}
	switch t.Underlying().(type) {
	case *types.Struct, *types.Array:
		if types.Comparable(t) {
			s.addLine("comparable")
		}
	}
	for _, name := range fieldNames(t, map[types.Type]bool{}) {
		obj, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
		if field, ok := obj.(*types.Var); ok {
			s.current = owner + "." + name
			s.addLine(fieldKind(t, field) + " " + s.typeString(field.Type()))
		}
	}
	byValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m.Obj().Exported() {
			name := m.Obj().Name()
			receiver := t.Obj().Name()
			if byValue.Lookup(nil, name) == nil {
				receiver = "*" + receiver
			}
			s.current = owner + "." + name
			s.addLine("method (" + receiver + ") " + s.typeString(m.Type()))
		}
	}
}

// fieldKind tells a struct's own fields from promoted ones, which a literal cannot
// set. A tag is part of the promise, since it names the field when encoded.
func fieldKind(t *types.Named, field *types.Var) string {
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

// typeString writes a type without the names of parameters, which are free to
// change. It also calls checkLeak for each named type that it meets.
func (s *apiSurface) typeString(t types.Type) string {
	switch t := t.(type) {
	case *types.Alias:
		s.checkLeak(t.Obj())
		return s.typeString(t.Rhs())
	case *types.Named:
		s.checkLeak(t.Obj())
		var args []string
		for arg := range t.TypeArgs().Types() {
			args = append(args, s.typeString(arg))
		}
		return qualifiedName(t.Obj()) + bracketList("[", args, "]")
	case *types.Pointer:
		return "*" + s.typeString(t.Elem())
	case *types.Slice:
		return "[]" + s.typeString(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), s.typeString(t.Elem()))
	case *types.Map:
		return "map[" + s.typeString(t.Key()) + "]" + s.typeString(t.Elem())
	case *types.Chan:
		arrows := [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}
		return arrows[t.Dir()] + s.typeString(t.Elem())
	case *types.Signature:
		return "func" + s.signature(t)
	case *types.Interface:
		return s.interfaceString(t)
	case *types.Struct:
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, f.Name()+" "+s.typeString(f.Type()))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Union:
		var terms []string
		for term := range t.Terms() {
			text := s.typeString(term.Type())
			if term.Tilde() {
				text = "~" + text
			}
			terms = append(terms, text)
		}
		return strings.Join(terms, " | ")
	}
	return t.String() // a basic type or a type parameter
}

func (s *apiSurface) signature(t *types.Signature) string {
	params, results := s.tuple(t.Params()), s.tuple(t.Results())
	if t.Variadic() {
		last := &params[len(params)-1]
		*last = "..." + strings.TrimPrefix(*last, "[]")
	}
	head := s.typeParams(t.TypeParams()) + "(" + strings.Join(params, ", ") + ")"
	if len(results) == 1 {
		return head + " " + results[0]
	}
	return head + bracketList(" (", results, ")")
}

func (s *apiSurface) tuple(t *types.Tuple) []string {
	var all []string
	for v := range t.Variables() {
		all = append(all, s.typeString(v.Type()))
	}
	return all
}

func (s *apiSurface) typeParams(list *types.TypeParamList) string {
	var all []string
	for p := range list.TypeParams() {
		all = append(all, p.String()+" "+s.typeString(p.Constraint()))
	}
	return bracketList("[", all, "]")
}

func (s *apiSurface) interfaceString(t *types.Interface) string {
	if t.Empty() {
		return "any"
	}
	if t.IsImplicit() {
		return s.typeString(t.EmbeddedType(0))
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
			parts = append(parts, s.typeString(e))
		}
	}
	slices.Sort(parts)
	return "interface{ " + strings.Join(slices.Compact(parts), "; ") + " }"
}

// checkLeak adds obj to s.leaks if a public signature must not name it: if it is
// internal, comes from a library that we hide, or is unexported. An unexported
// type's fields and methods would be usable, but missing from the snapshot.
func (s *apiSurface) checkLeak(obj *types.TypeName) {
	if obj.Pkg() == nil {
		return
	}
	path := obj.Pkg().Path()
	if !obj.Exported() || isInternal(path) ||
		isUnder(path, "github.com/go-resty/resty", "github.com/piprate/json-gold", "github.com/coder/websocket") {
		s.leaks = append(s.leaks, s.current+" exposes "+qualifiedName(obj))
	}
}

func qualifiedName(obj types.Object) string {
	if obj.Pkg() == nil {
		return obj.Name()
	}
	return relativePath(obj.Pkg().Path()) + "." + obj.Name()
}

// bracketList joins items with commas between left and right, or returns "" for no items.
func bracketList(left string, items []string, right string) string {
	if len(items) == 0 {
		return ""
	}
	return left + strings.Join(items, ", ") + right
}
