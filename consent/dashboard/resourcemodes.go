package dashboard

import (
	"slices"
	"strconv"

	"github.com/solid-dco/dco/vocab"
)

// This file has the form for a request whose resources have different modes. In place
// of one list of data and one of modes, it has a checkbox for each mode of each item.

// modeLabels begin a phrase that ends with some data.
var modeLabels = map[vocab.Mode]string{vocab.Read: "Read", vocab.Append: "Add to", vocab.Write: "Change or delete"}

// A placeMode is one mode that is asked for on one resource or pattern.
type placeMode struct {
	index int // in the terms' resources, followed by their patterns
	place string
	mode  vocab.Mode
}

// value returns the value of its checkbox.
func (p placeMode) value() string { return strconv.Itoa(p.index) + ":" + p.mode.String() }

// placeModes returns each single mode of each resource and pattern of normalised terms.
func placeModes(t vocab.Terms) (list []placeMode) {
	for i, place := range slices.Concat(t.Resources, t.Patterns) {
		for _, m := range modesWithin(modesOf(t, place)) {
			list = append(list, placeMode{i, place, m})
		}
	}
	return list
}

// sharedModes returns the modes that are chosen once for all the data. There are none
// if each item has its own.
func sharedModes(asked vocab.Terms) []vocab.Mode {
	if asked.ResourceModes != nil {
		return nil
	}
	return modesWithin(asked.Modes)
}

// modesOf returns the modes of one of the resources or patterns of normalised terms.
func modesOf(t vocab.Terms, place string) vocab.Mode {
	if t.ResourceModes != nil {
		return t.ResourceModes[place]
	}
	return t.Modes
}

func (format formatter) placeModeOptions(asked vocab.Terms, ticked map[string]bool) (options []option) {
	items := format.dataItems(asked)
	for _, p := range placeModes(asked) {
		d := items[p.index]
		hint := d.hint()
		if p.mode == vocab.Write {
			hint = "This includes adding to it"
		}
		options = append(options, option{"checkbox", "data", p.value(), modeLabels[p.mode] + " " + d.Label, hint, ticked[p.value()]})
	}
	return options
}

// keepTickedModes narrows terms, as they were asked for, to the modes that are ticked.
func keepTickedModes(terms *vocab.Terms, ticked map[string]bool) []fieldError {
	narrowed := *terms
	narrowed.ResourceModes = map[string]vocab.Mode{}
	for _, p := range placeModes(*terms) {
		kept := narrowed.ResourceModes[p.place]
		if ticked[p.value()] {
			kept |= p.mode
		}
		narrowed.ResourceModes[p.place] = kept // Normalize drops a place whose entry is zero
	}
	narrowed, err := narrowed.Normalize()
	if err != nil || len(narrowed.Resources)+len(narrowed.Patterns) == 0 {
		return []fieldError{{"data", "Choose at least one thing that it may do."}}
	}
	terms.Resources, terms.Patterns = narrowed.Resources, narrowed.Patterns
	terms.Modes, terms.ResourceModes = narrowed.Modes, narrowed.ResourceModes
	return nil
}

// modesLeftOut lists each mode of each item that is in asked and not in t, as in
// "Add to results/".
func (format formatter) modesLeftOut(asked, t vocab.Terms) (list []string) {
	kept := map[vocab.Mode]coverage{}
	for _, part := range t.Split() {
		covered := newCoverage(part)
		for _, m := range modesWithin(part.Modes) {
			kept[m] = coverage{slices.Concat(kept[m].resources, covered.resources), slices.Concat(kept[m].patterns, covered.patterns)}
		}
	}
	items := format.dataItems(asked)
	for _, p := range placeModes(asked) {
		switch d, c := items[p.index], kept[p.mode]; {
		case c.covers(d):
		case len(c.patterns) > 0 || d.Scope != "" && len(c.resources) > 0: // part of it may lie within what was kept
			list = append(list, modeLabels[p.mode]+" "+d.Label+", beyond what you have allowed")
		default:
			list = append(list, modeLabels[p.mode]+" "+d.Label)
		}
	}
	return list
}
