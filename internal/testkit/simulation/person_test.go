package simulation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// names are the paths that the person uses. The first five files exist from the
// start, and with them the first three folders.
type names struct{ folders, files []string }

var (
	plain = names{
		[]string{"a/", "a/sub/", "b/", "b/sub/", "c/"},
		[]string{"a/1.ttl", "a/2.txt", "a/sub/3.ttl", "b/4.ttl", "b/5.txt", "a/6.ttl", "b/7.ttl", "c/8.ttl"},
	}
	awkward = names{
		[]string{"a/", "a/why%3F/", "b/", "b/my%20notes/", "c/"},
		[]string{"a/10%3A30.ttl", "a/caf%C3%A9.txt", "a/why%3F/a%7Cb.ttl", "b/100%25.ttl", "b/%23tag.txt", "a/6.ttl", "b/%22q%22.ttl", "c/8.ttl"},
	}
)

// A person is the subject, using other tools on their Pod. Their acts meet no
// faults. Each comes between two of DCO's requests, and updates the oracle's model.
type person struct {
	*fixture.Party
	ctx    context.Context
	fake   *fakepod.Server
	tools  othertools.Tools
	oracle *oracle
	rng    rng
	names  names
	acts   []func(*person) error // those that the seed's features allow

	firstProfile, firstRootRules []byte

	// The oracle's lock guards these.
	isFull        bool
	room          int64 // what a full Pod has left after each act
	rootIsPrivate bool
	madeByDCO     map[string]map[[3]rdf.Term]bool // what an access document said before the person's first edit
}

// moveIn sets p up for a simulator, and fills the Pod.
func (p *person) moveIn(s *simulator) {
	p.Party, p.ctx, p.fake, p.tools, p.oracle, p.names = s.alice, s.ctx, s.Fake, othertools.New(s.alice.HTTP), s.oracle, plain
	p.madeByDCO = map[string]map[[3]rdf.Term]bool{}
	if s.on[awkwardNames] {
		p.names = awkward
	}
	for _, act := range []struct {
		feature
		do func(*person) error
	}{{sharing, (*person).shareWithFriends}, {ownRules, (*person).shareWithApplication}, {moving, (*person).move}, {deleting, (*person).deleteOrCreate}} {
		if s.on[act.feature] {
			p.acts = append(p.acts, act.do)
		}
	}
	read := func(url string) []byte {
		doc, err := p.HTTP.Get(p.ctx, url, "text/turtle")
		s.Must(err)
		return doc.Body
	}
	p.firstProfile, p.firstRootRules = read(podurl.Document(p.WebID)), read(p.Storage+p.oracle.server.rulesSuffix)

	files := slices.Clone(p.names.files[:5])
	for i := 0; s.on[largeFolder] && i < 16; i++ {
		files = append(files, fmt.Sprintf("a/many%d.txt", i))
	}
	for _, file := range files {
		s.Must(p.create(p.Storage + file))
	}
	for range len(p.acts) { // so that some sharing comes before any grant
		p.act()
	}
}

// do runs f while no request of DCO's is in progress, and with room on the Pod.
func (p *person) do(f func(*person) error) {
	p.oracle.mu.Lock()
	defer p.oracle.mu.Unlock()
	p.fake.SetQuota(p.Storage, -1)
	if err := f(p); err != nil {
		p.oracle.reportViolation("the person cannot use their own Pod: %v", err)
	}
	if p.isFull {
		p.fake.SetQuota(p.Storage, max(0, p.fake.Usage(p.Storage)+p.room))
	}
}

// act does one thing at random.
func (p *person) act() { p.do(pick(&p.rng, p.acts)) }

// pickResource returns something that exists, or "". Half the time it prefers
// what a consent covers.
func (p *person) pickResource() string {
	urls := p.oracle.pod.resources()
	urls = slices.DeleteFunc(urls, func(url string) bool {
		return strings.Contains(url, "/many") || !p.oracle.server.exists(url) || p.isListedOnly(url)
	})
	covered := slices.DeleteFunc(slices.Clone(urls), func(url string) bool {
		return !slices.ContainsFunc(p.oracle.consents, func(c *consentFacts) bool { return c.isGrantedOrAboutToBe() && c.covers(url) })
	})
	switch {
	case len(covered) > 0 && p.rng.intN(2) == 0:
		return pick(&p.rng, covered)
	case len(urls) > 0:
		return pick(&p.rng, urls)
	}
	return ""
}

func (p *person) shareWithFriends() error {
	if p.rng.intN(4) == 0 {
		return p.share(othertools.Public, pick(&p.rng, []vocab.Mode{0, vocab.Read}))
	}
	return p.share(p.oracle.friend, pick(&p.rng, []vocab.Mode{0, vocab.Read, vocab.Read, vocab.Read | vocab.Write}))
}

func (p *person) shareWithApplication() error {
	return p.share(p.oracle.controller, pick(&p.rng, []vocab.Mode{0, vocab.Read, vocab.Read, vocab.Read | vocab.Write}))
}

// share sets an agent's modes on some resource, with one of the tools. No modes un-share it.
func (p *person) share(agent string, modes vocab.Mode) error {
	url := p.pickResource()
	if url == "" {
		return nil
	}
	var toolModes othertools.Modes
	if modes&vocab.Read != 0 {
		toolModes |= othertools.Read
	}
	if modes&vocab.Write != 0 {
		toolModes |= othertools.Write
	}
	name, tool, members := "the sharing pane", p.tools.Share, isFolder(url)
	switch roll := p.rng.intN(5); {
	case roll == 0:
		name, tool, members = "setAgentAccess", p.tools.SetAgentAccess, false
	case roll == 1 && modes != 0 && agent == p.oracle.friend:
		name, tool, members = "a tool that adds to a rule", p.tools.AddToRule, false
	}
	before := p.oracle.server.statements(url)
	if err := tool(p.ctx, url, agent, toolModes); errors.Is(err, othertools.ErrNoRule) {
		return nil
	} else if err != nil {
		return err
	}
	after := p.oracle.server.statements(url)
	if maps.Equal(before, after) {
		return nil // a document that DCO made is still DCO's
	}
	p.oracle.logLocked("the person gives %s %q on %s, with %s", agent, toolModes, url, name)
	if p.oracle.pod.saved[url].IsZero() && len(before) > 0 {
		p.madeByDCO[url] = before
	} else if made := p.madeByDCO[url]; made != nil && maps.Equal(made, after) { // and is so again, once every edit is undone
		p.oracle.pod.endShares(url, p.oracle.now())
		delete(p.oracle.pod.saved, url)
		return nil
	}
	p.oracle.onRulesSaved(url, url, intent{agent, modes, members})
	return nil
}

// move moves a file or a folder, with its rules, to a name that is free.
func (p *person) move() error {
	from, to := p.pickResource(), p.Storage+pick(&p.rng, p.names.files)
	if isFolder(from) {
		to = p.Storage + pick(&p.rng, p.names.folders)
	}
	if from == "" || contains(from, to) || p.oracle.server.exists(to) || !p.canWalk(from) || p.isListedOnly(to) {
		return nil
	}
	p.oracle.logLocked("the person moves %s to %s", from, to)
	if err := p.tools.Copy(p.ctx, from, to); err != nil {
		return err
	}
	p.oracle.onCopied(from, to)
	return p.delete(from)
}

// deleteOrCreate deletes a file or a folder, or creates a file, which may be one that it deleted.
func (p *person) deleteOrCreate() error {
	if url := p.pickResource(); url != "" && p.rng.intN(5) < 2 && p.canWalk(url) {
		p.oracle.logLocked("the person deletes %s", url)
		p.oracle.count(deleted)
		return p.delete(url)
	}
	url := p.Storage + pick(&p.rng, p.names.files)
	if gone := p.oracle.pod.deletedFiles(); len(gone) > 0 && p.rng.intN(3) > 0 {
		url = pick(&p.rng, gone)
	}
	p.oracle.logLocked("the person writes %s", url)
	return p.create(url)
}

// canWalk reports whether a file manager can reach all that a folder lists. The
// sharing pane writes rules for one spelling only, which may not be the listed one.
func (p *person) canWalk(folder string) bool {
	return !slices.ContainsFunc(p.oracle.pod.resources(), func(url string) bool {
		listed := asListed(url)
		return contains(folder, url) && url != folder && listed != url && p.oracle.server.modes(p.WebID, listed) == 0
	})
}

// isListedOnly reports whether a move has left url within reach only as it is listed: see onCopied.
func (p *person) isListedOnly(url string) bool {
	return p.oracle.pod.isUnknown(url) && slices.ContainsFunc(p.oracle.pod.lineage(url), p.oracle.server.refusesOwner)
}

func (p *person) delete(url string) error {
	p.oracle.pod.delete(url, p.oracle.now())
	return p.tools.Delete(p.ctx, url)
}

func (p *person) create(url string) error {
	mediaType := "text/plain"
	if path.Ext(url) == ".ttl" {
		mediaType = "text/turtle"
	}
	p.oracle.pod.create(url)
	if p.isListedOnly(url) {
		url = asListed(url)
	}
	return p.HTTP.Put(p.ctx, url, mediaType, []byte("# data"), podhttp.Precondition{})
}

func (p *person) createForRequest(path string) {
	p.do(func(p *person) error { return p.create(p.Storage + path) })
}
