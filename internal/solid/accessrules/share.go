package accessrules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/vocab"
)

// A Share is access to something in the consent directory.
type Share struct {
	Tag     string   // names the rules at URL: letters, digits, '-' and '_'
	URL     string   // should exist, or be about to
	Agents  []string // WebIDs, Public or Authenticated; none removes the share
	Modes   vocab.Mode
	Inherit bool // a container's members too, also those shared earlier or later
}

// Share makes the tag's rules at s.URL say exactly s, and writes nothing where
// they already do.
func (m *Manager) Share(ctx context.Context, s Share) error {
	url, urlErr := m.inConsentDir(s.URL)
	modes, modesErr := checkModes(s.Modes)
	err := errors.Join(checkTag(s.Tag), urlErr, modesErr, checkAgents(slices.DeleteFunc(slices.Clone(s.Agents), isClass)))
	if err == nil {
		e := &shareUpdate{Manager: m, top: url, label: sharePrefix + s.Tag}
		if len(s.Agents) > 0 {
			e.rules = []rule{{kindSelf, s.Agents, modeIRIs(modes)}}
			if s.Inherit && isContainer(url) {
				e.rules = append(e.rules, rule{kindMembers, s.Agents, modeIRIs(modes)})
			}
		}
		err = withLock(ctx, &m.sharing, func() error { return e.run(ctx) })
	}
	if err != nil {
		return fmt.Errorf("access: sharing %s: %w", s.URL, err)
	}
	return nil
}

// Isolate leaves the owner, and whoever Share names, as the only agents with
// access to a container in the consent directory and to all beneath it. Once it
// has done so, later calls check the container and its direct members only.
//
// ACP cannot cut off the rules of the containers above. Isolate fails if those
// let anyone else write here, and lets them go on reading.
func (m *Manager) Isolate(ctx context.Context, container string) error {
	url, err := m.inConsentDir(container)
	if err == nil && !isContainer(url) {
		err = errors.New("it is not a container")
	}
	if err == nil {
		owner, all := []string{m.owner}, []string{aclRead, aclWrite, aclControl}
		e := &shareUpdate{Manager: m, top: url, label: ownerLabel, isolate: true}
		e.rules = []rule{{kindSelf, owner, all}, {kindMembers, owner, all}}
		err = withLock(ctx, &m.sharing, func() error { return e.run(ctx) })
	}
	if err != nil {
		return fmt.Errorf("access: isolating %s: %w", container, err)
	}
	return nil
}

func (m *Manager) inConsentDir(raw string) (string, error) {
	url, err := podurl.Normalize(raw)
	if dir := m.storage + podurl.ConsentDir; err == nil && (!podurl.Covers(dir, url) || podurl.IsAccessControl(url)) {
		err = fmt.Errorf("it is not a resource in %s", dir)
	}
	return url, err
}

// A shareUpdate sets a label's rules at one place in the consent directory, its
// top, and copies a change into the access documents of the members. There is
// one of those for every consent, so they are visited only after a change. While
// that visit is unfinished, the top document holds a kindMembersPending note.
type shareUpdate struct {
	*Manager
	top     string
	label   string
	rules   []rule
	isolate bool

	sys            *system
	membersPending bool // the top document has the note
}

func (e *shareUpdate) run(ctx context.Context) (err error) {
	if e.sys, err = e.detectSystem(ctx); err != nil {
		return err
	}
	step := func(f func() error) error {
		return retryOnConflict(ctx, func() (bool, error) { return false, f() })
	}
	if err := step(func() error { return e.writeTop(ctx, e.mustUpdateMembers) }); err != nil {
		return err
	}
	if e.membersPending || e.isolate {
		if err := step(func() error { return e.writeMembers(ctx) }); err != nil {
			return err
		}
	}
	if !e.membersPending {
		return nil
	}
	return step(func() error { return e.writeTop(ctx, func(*document) bool { return false }) })
}

func (e *shareUpdate) newEdit() *edit {
	p := &edit{docSet: e.newDocSet(e.sys), label: e.label}
	p.inherits = func(url string) bool { return isBeneath(e.top, url) }
	p.rules = func(d *document) []rule {
		if d.resource == e.top {
			return e.rules
		}
		return nil
	}
	if e.isolate {
		p.prepare = e.removeOthersAccess
	}
	return p
}

// load reads the targets, and then as many of the documents above as it takes
// to find the rules that they inherit. Isolate has usually ended that search at
// the consent directory.
func (e *shareUpdate) load(ctx context.Context, p *edit) {
	p.load(ctx)
	top := p.byURL[e.top]
	if e.sys.acp || e.isolate || top.have.exists && !top.have.generated {
		return
	}
	for _, container := range e.ancestors(e.top) {
		if podurl.InConsentDir(container) {
			p.add(container)
		}
	}
	p.load(ctx)
	if dir := p.byURL[e.storage+podurl.ConsentDir]; !dir.have.exists || dir.have.generated {
		p.addAbove(e.top)
		p.load(ctx)
	}
}

// writeTop writes the top document, with the note if noted says so.
func (e *shareUpdate) writeTop(ctx context.Context, noted func(*document) bool) error {
	p := e.newEdit()
	top := p.add(e.top)
	top.isTarget = true
	if e.isolate && e.sys.acp {
		p.addAbove(e.top)
	}
	e.load(ctx, p)
	if err := p.plan(top); err != nil {
		return err
	}
	if e.isolate && e.sys.acp {
		if err := e.checkWriters(p.docSet); err != nil {
			return err
		}
	}
	e.membersPending = noted(top)
	if e.membersPending {
		top.planned = false
		p.rules = func(*document) []rule { return append(slices.Clone(e.rules), rule{kind: kindMembersPending}) }
		if err := p.plan(top); err != nil {
			return err
		}
	}
	return p.apply(ctx)
}

// mustUpdateMembers reports whether the documents beneath the top need a visit.
func (e *shareUpdate) mustUpdateMembers(top *document) bool {
	if e.isolate || hasRule(top.have.rules, e.label, kindMembersPending) {
		return top.changed()
	}
	members := selector(func(label, kind string) bool { return label == e.label && kind == kindMembers })
	return !e.sys.acp && !sameGraph(members.filter(top.have.rules), members.filter(top.want.rules))
}

func (e *shareUpdate) writeMembers(ctx context.Context) error {
	found, err := e.walk(ctx, []string{e.top}, func(string) bool { return e.membersPending })
	if err != nil {
		return err
	}
	p := e.newEdit()
	p.add(e.top)
	for _, url := range found {
		p.add(url).isTarget = true
	}
	e.load(ctx, p)
	planErr := p.planAll()
	return async.Join(p.apply(ctx), planErr)
}

// removeOthersAccess takes from a document all access but that of shares.
func (e *shareUpdate) removeOthersAccess(d *document) {
	if e.sys.acp {
		// The owner's policies stay, for they may deny what is allowed above.
		d.want.rules = slices.DeleteFunc(slices.Clone(d.want.rules), func(t rdf.Triple) bool {
			label, _ := ruleNameOf(t)
			return label == "" && t.P.Value == acpAllow || strings.HasPrefix(label, grantPrefix)
		})
		return
	}
	d.want.rules = selector(func(label, kind string) bool {
		return strings.HasPrefix(label, sharePrefix) && kind != kindInherited
	}).filter(d.want.rules)
	d.want.generated = d.resource != e.top
}

// checkWriters fails if an ACP policy above lets anyone but the owner write in
// the container, where they could forge or erase a record.
func (e *shareUpdate) checkWriters(s *docSet) error {
	const anyone = "any agent"
	agents := []string{anyone}
	var inherited []policy
	for _, container := range e.ancestors(e.top) {
		d := s.byURL[container]
		if d.err != nil {
			return d.err
		}
		inherited = append(inherited, policies(d.url, d.have.rules, "")...)
		for _, t := range d.have.rules {
			if t.P.Value == acpAgent && t.O.Value != e.owner && !strings.HasPrefix(t.O.Value, acpNS) {
				agents = append(agents, t.O.Value)
			}
		}
	}
	top := s.byURL[e.top]
	for _, url := range []string{e.top, ""} {
		all := slices.Concat(inherited, policies(top.url, top.want.rules, url))
		for _, agent := range agents {
			for _, l := range allowed(all, agent) {
				if l.Modes&^vocab.Read != 0 {
					return fmt.Errorf("a policy in %s lets %s write there, and ACP cannot cut it off: move that policy to the containers that need it", l.Rules, agent)
				}
			}
		}
	}
	return nil
}
