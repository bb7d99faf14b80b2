package simulation

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// A readLog has the time at which one owner last read each URL. The oracle's lock guards it.
type readLog struct {
	name string
	at   map[string]time.Time
}

func (l *readLog) note(url string, now time.Time) {
	if l.at == nil {
		l.at = map[string]time.Time{}
	}
	l.at[url] = now
}

// A probe is one question to the server: what can this agent do to that resource?
type probe struct{ agent, url string }

// watchWrite checks that a write of an owner's leaves the person no worse off
// (guarantee 12). It looks at the Pod now, and again when check is called after the write.
func (o *oracle) watchWrite(method, target string, reads *readLog) (check func(accepted bool)) {
	resource, isRules := strings.CutSuffix(target, o.server.rulesSuffix)
	isPersonsData := !isRules && o.pod.stored[target] && !isFolder(target)
	isPlaceholder := method == http.MethodPost && o.server.document(target) != nil
	before := map[probe]vocab.Mode{}
	for url := range o.pod.stored {
		if !isRules || !contains(resource, url) || o.pod.isUnknown(url) {
			continue
		}
		probes := []probe{{o.server.owner, url}}
		if !o.pod.hasOneSpellingOnly(url) {
			probes = append(probes, probe{o.server.owner, asListed(url)})
		}
		if len(o.pod.shares) > 0 {
			probes = append(probes, probe{o.friend, url}, probe{othertools.Public, url})
		}
		for _, p := range slices.Compact(probes) {
			before[p] = o.server.modes(p.agent, p.url)
		}
	}
	gone := slices.DeleteFunc(o.pod.lineage(resource), func(url string) bool { return o.pod.deleted[url].IsZero() || o.server.exists(url) })

	return func(accepted bool) {
		if accepted && isPersonsData {
			o.reportViolation("DCO changed the person's data: %s %s", method, target)
		}
		for p, had := range before {
			o.checkChange(p, had, target, reads)
		}
		// Servers let If-Match pass where nothing is there, so a write cannot depend on its resource.
		if accepted && method != http.MethodDelete && isRules && o.deletedSince(resource, reads.at[target]) {
			o.logLocked("the write of %s has raced with a deletion", target)
			o.count(excusedDeletionRace)
			o.pod.unknown[resource] = true
			return
		}
		for _, url := range gone {
			switch {
			case !o.server.exists(url):
			case o.wasGrantedAfterDeletion(url):
				o.count(excusedGrantedAfter)
			case url == target && isPlaceholder:
				o.count(excusedPlaceholder)
			default:
				o.reportViolation("DCO recreated what the person had deleted: %s, by %s %s", url, method, target)
			}
		}
	}
}

// targetOf returns what a request writes. For a POST, that is the name that it asks for, if it is free.
func (o *oracle) targetOf(r *http.Request) string {
	url := asWritten(r.URL.String())
	if name := url + r.Header.Get("Slug"); r.Method == http.MethodPost && !o.server.exists(name) {
		return name
	}
	return url
}

// checkNothingCameBack returns nil if no file that the person deleted is there, not even a placeholder.
func (o *oracle) checkNothingCameBack() error {
	for _, url := range o.pod.deletedFiles() {
		if o.server.exists(url) {
			return fmt.Errorf("DCO recreated what the person had deleted: %s is there at rest", url)
		}
	}
	return nil
}

// deletedSince reports whether the person has deleted a resource, or a folder above it, since a time.
func (o *oracle) deletedSince(resource string, t time.Time) bool {
	return !t.IsZero() && slices.ContainsFunc(o.pod.lineage(resource), func(url string) bool { return o.pod.lastDeleted[url].After(t) })
}

// wasGrantedAfterDeletion reports whether the person has granted url, or something
// beneath it, by name, since they deleted it.
func (o *oracle) wasGrantedAfterDeletion(url string) bool {
	return slices.ContainsFunc(o.consents, func(c *consentFacts) bool {
		names := slices.Concat(c.terms.Resources, c.terms.Patterns)
		return c.answered.After(o.pod.deleted[url]) && slices.ContainsFunc(names, func(name string) bool { return contains(url, name) })
	})
}

// checkChange checks that a write has taken nothing from someone who is no recipient,
// and given them nothing, unless that brings a copy of the person's rules up to date.
func (o *oracle) checkChange(p probe, had vocab.Mode, target string, reads *readLog) {
	has, meant := o.server.modes(p.agent, p.url), had
	if p.agent == o.server.owner {
		meant |= has
	} else {
		meant = o.sharedModes(p.agent, p.url)
	}
	lost, gained := had&^has&meant, has&^had&^meant
	copiedStaleRules := slices.ContainsFunc(o.pod.lineage(p.url), func(url string) bool {
		document := url + o.server.rulesSuffix
		return !o.pod.acp && document != target && o.pod.saved[url].After(reads.at[document])
	})
	switch {
	case lost == 0 && gained == 0:
	case copiedStaleRules && p.agent != o.server.owner:
		o.count(excusedStaleCopy)
	case lost != 0:
		o.reportViolation("a write of DCO's cost someone their access: %s lost %v on %s, by %s", p.agent, lost, p.url, target)
	default:
		o.reportViolation("a write of DCO's gave access to someone with no consent: %s gained %v on %s, by %s", p.agent, gained, p.url, target)
	}
}

// sharedModes returns what the person's own sharing gives someone who is no recipient.
func (o *oracle) sharedModes(agent, url string) (modes vocab.Mode) {
	for _, s := range o.pod.sharesOn(url) {
		if s.agent == agent || s.agent == othertools.Public {
			modes |= implied(s.mode)
		}
	}
	return modes
}
