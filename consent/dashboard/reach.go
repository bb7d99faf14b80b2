package dashboard

import (
	"slices"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A reach says whether a recipient can get at a consent's data after the ending.
// The values are in order of seriousness, so max combines them.
type reach int

const (
	reachNone           reach = iota
	reachUnknown              // it cannot be ruled out
	reachByOtherConsent       // another consent gives some of the same data
	reachByRule               // an access rule gives it, with no consent
)

// hasEndedFor reports whether Recipients[i] may no longer use the consent. A receipt
// that was passed on can expire, or be given up, before the consent ends.
func (c *cachedConsent) hasEndedFor(i int, now time.Time) bool {
	end := c.Recipients[i].Terms.End
	return !c.inForce(now) || !c.Recipients[i].Relinquished.IsZero() || !end.IsZero() && now.After(end)
}

// remainingOf returns the access that Recipients[i] has or may have with no consent,
// but for reading the public profile. If the consent has expired since it was
// cached, nothing is known of its access.
func (c *cachedConsent) remainingOf(i int, now time.Time) []owner.Access {
	if c.Cause == "" && !c.inForce(now) {
		return unknownAccess(c.Recipients[i].Terms)
	}
	return slices.DeleteFunc(slices.Clone(c.Recipients[i].Remaining), c.isPublicProfileRead)
}

// unknownAccess returns all that some terms allow, as access that cannot be ruled out.
func unknownAccess(t vocab.Terms) (list []owner.Access) {
	for _, place := range slices.Concat(t.Resources, t.Patterns) {
		list = append(list, owner.Access{Resource: place, Modes: modesOf(t, place), Via: accessrules.ViaUnknown})
	}
	return list
}

// isPublicProfileRead reports whether a is public read access to the subject's own
// profile. The person must not be told to remove that, because they could not log in
// without it.
func (c *cachedConsent) isPublicProfileRead(a owner.Access) bool {
	profile, _ := podurl.Normalize(c.Terms.Subject)
	return a.Resource == profile && a.Via == accessrules.ViaPublic && a.Modes == vocab.Read
}

// reachOf returns the reach of Recipients[i]. It is reachNone until its part has ended.
func (c *cachedConsent) reachOf(i int, now time.Time) reach {
	if !c.hasEndedFor(i, now) {
		return reachNone
	}
	switch remaining := c.remainingOf(i, now); {
	case slices.ContainsFunc(remaining, func(a owner.Access) bool { return a.Via != accessrules.ViaUnknown }):
		return reachByRule
	case len(c.Recipients[i].OtherConsents) > 0:
		return reachByOtherConsent
	case len(remaining) > 0:
		return reachUnknown
	}
	return reachNone
}

// reach returns the most serious reach of any recipient.
func (c *cachedConsent) reach(now time.Time) (worst reach) {
	for i := range c.Recipients {
		worst = max(worst, c.reachOf(i, now))
	}
	return worst
}

// remainsVia reports whether any recipient has remaining access with the given Via.
func (c *cachedConsent) remainsVia(via string) bool {
	return slices.ContainsFunc(c.Recipients, func(r owner.Recipient) bool {
		return slices.ContainsFunc(r.Remaining, func(a owner.Access) bool { return a.Via == via })
	})
}

// accessBadge returns the badge that goes beside the consent's status wherever that
// is shown, or nil if no access remains.
func (c *cachedConsent) accessBadge(now time.Time) *badge {
	switch worst := c.reach(now); {
	case worst == reachByRule:
		return &badge{toneBad, "Access remains"}
	case worst == reachUnknown || c.remainsVia(accessrules.ViaUnknown):
		return &badge{toneBad, "Access may remain"}
	case worst == reachByOtherConsent && !c.livesOnInRenewal(now):
		return &badge{toneCaution, "Access by another consent"}
	}
	return nil
}

// isUnmarked reports whether the consent is withdrawn while its record says otherwise.
func (c *cachedConsent) isUnmarked() bool {
	return c.Cause == revoke.Withdrawn && c.Record != nil && c.Record.Status != vocab.Revoked
}

// A combinedReach is the most serious reach of an application over some of its
// consents, and that of all those to whom it passed them on.
type combinedReach struct {
	app, onward reach
	inForce     bool // one of the consents has not ended
	passedOn    bool
	seesProfile bool // one covered the profile, which stays public
}

func reachOfAll(consents []*cachedConsent, now time.Time) (all combinedReach) {
	for _, c := range consents {
		all.inForce = all.inForce || c.inForce(now)
		for i, r := range c.Recipients {
			if r.DelegatedBy == "" {
				all.app = max(all.app, c.reachOf(i, now))
			} else {
				all.onward, all.passedOn = max(all.onward, c.reachOf(i, now)), true
			}
			all.seesProfile = all.seesProfile || slices.ContainsFunc(r.Remaining, c.isPublicProfileRead)
		}
	}
	return all
}

// sentence says whether the data can still be reached, once the consents have ended. It
// has no names in it, because an application chooses its own and could be "Nobody".
func (all combinedReach) sentence() string {
	sentence := "The application " + all.app.verb() + " reach this data"
	if all.app == reachNone && all.seesProfile {
		sentence += " apart from your public profile"
	}
	switch {
	case all.onward != reachNone && all.app == reachNone:
		sentence += ", but someone that it passed the consent on to " + all.onward.verb() + " reach it"
	case all.onward != reachNone:
		sentence += ", and someone that it passed the consent on to " + all.onward.verb() + " reach it"
	case all.passedOn && all.app == reachNone:
		sentence += ", nor can anyone that it passed the consent on to"
	}
	return sentence + "."
}

// verb completes "It ... reach the data".
func (r reach) verb() string {
	switch r {
	case reachNone:
		return "can no longer"
	case reachUnknown:
		return "may still be able to"
	default:
		return "can still"
	}
}
