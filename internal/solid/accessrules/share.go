package accessrules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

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
	modes := modeSetOf(s.Modes).iris()
	err := errors.Join(checkTag(s.Tag), urlErr, checkModes(s.Modes), checkAgents(slices.DeleteFunc(slices.Clone(s.Agents), isClass)))
	if err == nil {
		u := &shareUpdate{Manager: m, top: url, label: sharePrefix + s.Tag}
		if len(s.Agents) > 0 {
			u.rules = []rule{{kindSelf, s.Agents, modes}}
			if s.Inherit && isContainer(url) {
				u.rules = append(u.rules, rule{kindMembers, s.Agents, modes})
			}
		}
		err = withLock(ctx, &m.sharing, func() error { return u.run(ctx) })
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
		u := &shareUpdate{Manager: m, top: url, label: ownerLabel, isolate: true}
		u.rules = []rule{{kindSelf, owner, all}, {kindMembers, owner, all}}
		err = withLock(ctx, &m.sharing, func() error { return u.run(ctx) })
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

func (u *shareUpdate) run(ctx context.Context) (err error) {
	if u.sys, err = u.detectSystem(ctx); err != nil {
		return err
	}
	if err := u.writeTop(ctx, u.mustUpdateMembers); err != nil {
		return err
	}
	if u.membersPending || u.isolate {
		if err := u.writeMembers(ctx); err != nil {
			return err
		}
	}
	if !u.membersPending {
		return nil
	}
	return u.writeTop(ctx, func(*document) bool { return false })
}

func (u *shareUpdate) newEdit(targets ...string) *edit {
	e := &edit{docSet: u.newDocSet(u.sys, targets...), label: u.label}
	e.add(u.top)
	e.read = func(ctx context.Context) { u.load(ctx, e.docSet) }
	e.inherits = func(url string) bool { return isBeneath(u.top, url) }
	e.rules = func(d *document) []rule {
		if d.resource == u.top {
			return u.rules
		}
		return nil
	}
	if u.isolate {
		e.prepare = u.removeOthersAccess
	}
	return e
}

// runEdit runs an edit, and returns its error together with its documents'.
func runEdit(ctx context.Context, e *edit) error {
	if err := e.run(ctx); err != nil {
		return err
	}
	_, err := e.failures()
	return err
}

// load reads the targets, and then as many of the documents above as it takes
// to find the rules that they inherit. Isolate has usually ended that search at
// the consent directory.
func (u *shareUpdate) load(ctx context.Context, s *docSet) {
	s.load(ctx)
	top := s.byURL[u.top]
	if u.sys.acp || u.isolate || top.have.exists && !top.have.generated {
		return
	}
	for _, container := range u.ancestors(u.top) {
		if podurl.InConsentDir(container) {
			s.add(container)
		}
	}
	s.load(ctx)
	if dir := s.byURL[u.storage+podurl.ConsentDir]; !dir.have.exists || dir.have.generated {
		s.addAbove(u.top)
		s.load(ctx)
	}
}

// writeTop writes the top document, with the kindMembersPending note if needsNote says so.
func (u *shareUpdate) writeTop(ctx context.Context, needsNote func(*document) bool) error {
	e := u.newEdit(u.top)
	top := e.byURL[u.top]
	if u.isolate && u.sys.acp {
		e.addAbove(u.top)
	}
	e.beforeWrite = func(context.Context) error {
		if err := top.failure(); err != nil {
			return err
		}
		if u.isolate && u.sys.acp {
			if err := u.checkWriters(e.docSet); err != nil {
				return err
			}
		}
		u.membersPending = needsNote(top)
		if u.membersPending {
			plain := e.rules
			defer func() { e.rules = plain }()
			e.rules = func(d *document) []rule { return append(slices.Clone(plain(d)), rule{kind: kindMembersPending}) }
			top.planned = false
		}
		return e.plan(top)
	}
	return runEdit(ctx, e)
}

// mustUpdateMembers reports whether the documents beneath the top need a visit.
func (u *shareUpdate) mustUpdateMembers(top *document) bool {
	if u.isolate || hasRule(top.have.rules, u.label, kindMembersPending) {
		return top.changed()
	}
	members := selector(func(label, kind string) bool { return label == u.label && kind == kindMembers })
	return !u.sys.acp && !sameGraph(members.filter(top.have.rules), members.filter(top.want.rules))
}

func (u *shareUpdate) writeMembers(ctx context.Context) error {
	members := u.walk(ctx, []string{u.top}, func(string) bool { return u.membersPending })
	if err := members.err(); err != nil {
		return err
	}
	return runEdit(ctx, u.newEdit(members.sorted(func(string) bool { return true })...))
}

// removeOthersAccess takes from a document all access but that of shares.
func (u *shareUpdate) removeOthersAccess(d *document) {
	if u.sys.acp {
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
	d.want.generated = d.resource != u.top
}

// checkWriters fails if an ACP policy above lets anyone but the owner write in
// the container, where they could forge or erase a record.
func (u *shareUpdate) checkWriters(s *docSet) error {
	const anyone = "any agent"
	agents := []string{anyone}
	var inherited []policy
	for _, container := range u.ancestors(u.top) {
		d := s.byURL[container]
		if d.err != nil {
			return d.err
		}
		inherited = append(inherited, d.policies(selector(isTheirs).filter(d.have.rules), true)...)
		for _, t := range d.have.rules {
			if t.P.Value == acpAgent && t.O.Value != u.owner && !strings.HasPrefix(t.O.Value, acpNS) {
				agents = append(agents, t.O.Value)
			}
		}
	}
	top := s.byURL[u.top]
	for _, members := range []bool{false, true} {
		all := slices.Concat(inherited, top.policies(selector(isTheirs).filter(top.want.rules), members))
		for _, agent := range agents {
			for _, l := range allowed(all, agent) {
				if l.modes&^modeRead != 0 {
					return fmt.Errorf("a policy in %s lets %s write there, and ACP cannot cut it off: move that policy to the containers that need it", l.doc.url, agent)
				}
			}
		}
	}
	return nil
}
