package vocab

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Within returns nil if t has outer's subject and controller and is nowhere
// wider, so that outer allows every use that t does. Otherwise the error names
// each part that is wider. Disclosure is not compared.
//
// Terms that lack a needed explicit confirmation allow nothing. So to compare a
// grant with its request, first copy the grant's Explicit to the request.
func (t Terms) Within(outer Terms) error {
	t, outer, err := normalizeBoth(t, outer)
	if err != nil {
		return err
	}
	var w widenings
	if t.Controller != outer.Controller {
		w.addf("the controller is %s, not %s", quoteShort(t.Controller), quoteShort(outer.Controller))
	}
	w.compare(&t, &outer)
	return w.err("the terms are wider than allowed")
}

// DelegatedFrom returns nil if parent lets its controller pass t on to
// t.Controller. Then t is nowhere wider than parent, and has at least one hop
// fewer left.
func (t Terms) DelegatedFrom(parent Terms) error {
	t, parent, err := normalizeBoth(t, parent)
	if err != nil {
		return err
	}
	var w widenings
	switch named := parent.Delegation.Recipients; {
	case parent.Delegation.Depth == 0:
		w.addf("the consent does not allow delegation")
	case parent.isLocalOnly():
		w.addf("the consent allows local processing only")
	case t.Controller == "" || t.Controller == parent.Controller:
		w.addf("the recipient must be someone other than the controller")
	case len(named) > 0 && !inSorted(named, t.Controller):
		w.addf("%s is not a permitted recipient", t.Controller)
	}
	if t.Explicit && !parent.Explicit {
		w.addf("only the subject can give explicit consent")
	}
	parent.Delegation.Depth = max(0, parent.Delegation.Depth-1)
	w.compare(&t, &parent)
	return w.err("the consent cannot be passed on")
}

func normalizeBoth(a, b Terms) (Terms, Terms, error) {
	a, errA := a.Normalize()
	b, errB := b.Normalize()
	return a, b, errors.Join(errA, errB)
}

// widenings collects the ways in which normalised terms exceed others.
type widenings []string

func (w *widenings) addf(format string, args ...any) { *w = append(*w, fmt.Sprintf(format, args...)) }

func (w widenings) err(summary string) error {
	if len(w) == 0 {
		return nil
	}
	return errors.New("vocab: " + summary + ": " + joinTruncated(w, "; "))
}

// compare records each way in which t is wider than outer. The caller compares the
// controllers.
func (w *widenings) compare(t, outer *Terms) {
	if t.Subject != outer.Subject {
		w.addf("the subject is %s, not %s", quoteShort(t.Subject), quoteShort(outer.Subject))
	}
	before := len(*w)
	w.compareData(t, outer, "")
	if t.ResourceModes == nil && outer.ResourceModes == nil {
		if !outer.Modes.Includes(t.Modes) {
			w.addf("mode %v goes beyond %v", t.Modes, outer.Modes)
		}
	} else if len(*w) == before { // or added data would be named again for each mode
		w.compareResourceModes(t, outer)
	}
	for _, p := range t.Purposes {
		if !inSorted(outer.Purposes, p) {
			w.addf("purpose %s is added", shortName(string(p)))
		}
	}
	if !outer.Start.IsZero() && (t.Start.IsZero() || t.Start.Before(outer.Start)) {
		w.addf("the start is before %s", outer.Start.Format(time.RFC3339Nano))
	}
	if !outer.End.IsZero() && (t.End.IsZero() || t.End.After(outer.End)) {
		w.addf("the end is after %s", outer.End.Format(time.RFC3339Nano))
	}
	for _, required := range outer.Conditions {
		if !slices.ContainsFunc(t.Conditions, func(c Condition) bool { return c.Type == required.Type && required.isSatisfiedBy(&c) }) {
			w.addf("condition %s is dropped or loosened", required.summary())
		}
	}
	w.compareDelegation(t.Delegation, outer.Delegation)
	for _, c := range t.Categories {
		if !inSorted(outer.Categories, c) {
			w.addf("category %s is added", shortName(string(c)))
		}
	}
	if outer.lacksExplicit() && !t.lacksExplicit() {
		w.addf("the outer terms name special-category data and are not marked Explicit, so they allow nothing")
	}
}

// compareResourceModes records each mode that t has somewhere and outer has not.
func (w *widenings) compareResourceModes(t, outer *Terms) {
	for _, word := range modeWords {
		mode := word.mode
		wanted := t.where(mode, func(m Mode) bool { return m&mode != 0 })
		allowed := outer.where(mode, func(m Mode) bool { return m.Includes(mode) })
		w.compareData(&wanted, &allowed, "mode "+word.name+" on ")
	}
}

// compareData records each resource and pattern of t that outer does not cover,
// after the prefix.
func (w *widenings) compareData(t, outer *Terms, prefix string) {
	c := newCoverage(outer)
	for _, url := range t.Resources {
		if !c.coversResource(url) && c.bytesLeft >= 0 {
			w.addf("%sresource %s is added", prefix, url)
		}
	}
	for _, pattern := range t.Patterns {
		if !c.coversPattern(pattern) && c.bytesLeft >= 0 {
			w.addf("%spattern %s is added", prefix, pattern)
		}
	}
	if c.bytesLeft < 0 {
		w.addf("there are too many resources and overlapping patterns to compare")
	}
}

func (w *widenings) compareDelegation(d, outer Delegation) {
	if d.Depth > outer.Depth {
		w.addf("delegation depth %d is more than %d", d.Depth, outer.Depth)
	}
	if d.Depth == 0 || len(outer.Recipients) == 0 {
		return
	}
	if len(d.Recipients) == 0 {
		w.addf("delegation is no longer limited to named recipients")
	}
	for _, id := range d.Recipients {
		if !inSorted(outer.Recipients, id) {
			w.addf("recipient %s is added", id)
		}
	}
}

func inSorted[T ~string](set []T, member T) bool {
	_, ok := slices.BinarySearch(set, member)
	return ok
}
