package dashboard

import (
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// maxReasons is how many rules of one recipient a reachView lists.
const maxReasons = 10

// A reachView is the data of templates/reach.html. For one or more consents that have
// ended, it says whether the data can still be reached, why, and what can be done.
type reachView struct {
	webui.Tokens
	Tone, Sentence string
	// Holders are the recipients that rules let in, or may, and Others are the consents
	// in force on the same data.
	Holders []*holderView
	Others  otherConsents

	// Removable has the IDs of the consents for which Owner.RemoveRemaining has work to
	// do. Folders are those that it would take away beyond the consents' data.
	Removable []string
	Folders   []dataItem
	// HasSharedRules is set if some access is not by name, so that it cannot be removed.
	HasSharedRules bool

	// Unfinished has the IDs of the withdrawals that are worth trying again.
	Unfinished []string
	Unmarked   bool // the record of one does not say that it is withdrawn
}

// A holderView is one recipient's remaining access.
type holderView struct {
	Who     party
	Reasons []reason
	Hidden  int // how many did not fit in Reasons
}

// A reason is an owner.Access in words.
type reason struct {
	Verb, Data string
	IsFolder   bool
	Unknown    bool
	Whom       string // completes "because a rule ..."
	Folder     string // whose sharing settings have the rule, if not Data's own
	Rules      string
}

// newReachView returns the view for some consents, or nil if there is nothing to say.
// all is the cached list of consents, and stale says that the Pod could not be read
// just now. done is the outcome of the task that led to the page, or nil.
func (d *Dashboard) newReachView(tokens webui.Tokens, consents, all []*cachedConsent, stale bool, done *outcome) *reachView {
	v, now := &reachView{Tokens: tokens}, d.now()
	for _, c := range consents {
		for i, r := range c.Recipients {
			if !c.hasEndedFor(i, now) {
				continue
			}
			for _, a := range c.remainingOf(i, now) {
				v.addReason(c.parties[i], d.format.reason(a))
				v.HasSharedRules = v.HasSharedRules || a.Via != accessrules.ViaAgent && a.Via != accessrules.ViaUnknown
			}
			v.Others.add(c.parties[i], r.OtherConsents, all, now)
		}
		if c.remainsVia(accessrules.ViaAgent) {
			v.Removable = append(v.Removable, c.ID)
		}
		// One that is unconfirmed can look withdrawn only because the Owner remembers it.
		unconfirmed := done != nil && slices.Contains(done.unconfirmed, c.ID) && (c.Record == nil || c.Record.Status != vocab.Revoked)
		if unconfirmed || c.isUnmarked() || c.Cause == revoke.Withdrawn && c.remainsVia(accessrules.ViaUnknown) {
			v.Unfinished, v.Unmarked = append(v.Unfinished, c.ID), v.Unmarked || c.isUnmarked()
		}
	}
	for _, folder := range foldersBeyond(consents) {
		v.Folders = append(v.Folders, d.format.dataItem(folder, false))
	}

	switch found := reachOfAll(consents, now); {
	case found.inForce && len(v.Unfinished) > 0:
		v.Tone, v.Sentence = toneBad, "The application may still be able to reach this data."
	case found.inForce && found.onward == reachNone || len(consents) == 0:
		return nil
	case found.inForce:
		v.Tone, v.Sentence = toneBad, "Someone that the consent was passed on to "+found.onward.verb()+" reach this data, though their time is up."
	case len(v.Holders) > 0:
		v.Tone, v.Sentence = toneBad, found.sentence()
	case len(v.Others) > 0:
		v.Tone, v.Sentence = toneCaution, found.sentence()
	case stale:
		v.Tone, v.Sentence = toneCaution, "The application had no access to this data when your Pod was last read, but that could not be checked just now."
	default:
		v.Tone, v.Sentence = toneGood, found.sentence()
	}
	return v
}

func (v *reachView) addReason(who party, r reason) {
	i := slices.IndexFunc(v.Holders, func(h *holderView) bool { return h.Who.ID == who.ID })
	if i < 0 {
		i, v.Holders = len(v.Holders), append(v.Holders, &holderView{Who: who})
	}
	switch h := v.Holders[i]; {
	case slices.Contains(h.Reasons, r):
	case len(h.Reasons) < maxReasons:
		h.Reasons = append(h.Reasons, r)
	default:
		h.Hidden++
	}
}

func (format formatter) reason(a owner.Access) reason {
	r := reason{
		Verb: modeVerbs(a.Modes), Data: format.dataItem(a.Resource, false).Label, IsFolder: strings.HasSuffix(a.Resource, "/"),
		Rules: escapeToASCII(a.Rules),
	}
	if folder := folderOfRule(a); folder != "" && folder != a.Resource {
		r.Folder = format.dataItem(folder, false).Label
	}
	switch a.Via {
	case accessrules.ViaAgent:
		r.Whom = "names it"
	case accessrules.ViaGroup:
		r.Whom = "names a group that it may be in"
	case accessrules.ViaAuthenticated:
		r.Whom = "admits anyone who is logged in"
	case accessrules.ViaPublic:
		r.Whom = "admits everyone"
	default:
		r.Unknown = true
	}
	return r
}

// folderOfRule returns the folder whose access document holds a's rule, or "" if that
// is a file's own. Servers keep the document at the resource's URL plus a suffix.
func folderOfRule(a owner.Access) string {
	if !strings.HasSuffix(a.Resource, "/") && strings.HasPrefix(a.Rules, a.Resource+".") {
		return ""
	}
	i := strings.LastIndex(a.Rules, "/") + 1
	if folder := a.Rules[:i]; strings.HasPrefix(a.Rules[i:], ".") && podurl.Covers(folder, a.Resource) {
		return folder
	}
	return ""
}

// foldersBeyond returns the folders that Owner.RemoveRemaining would take from a
// recipient, though its consent did not cover them whole.
func foldersBeyond(consents []*cachedConsent) (folders []string) {
	for _, c := range consents {
		for _, r := range c.Recipients {
			for _, a := range r.Remaining {
				folder := folderOfRule(a)
				covers := func(resource string) bool { return podurl.Covers(resource, folder) }
				if a.Via == accessrules.ViaAgent && folder != "" && !slices.ContainsFunc(r.Terms.Resources, covers) {
					folders = append(folders, folder)
				}
			}
		}
	}
	slices.Sort(folders)
	return slices.Compact(folders)
}

// otherConsents lists the consents in force that give a recipient the same data as
// one that has ended, or is about to be withdrawn.
type otherConsents []otherConsent

// An otherConsent is what one such consent gives one recipient. Only ID and Who are set
// if it is not in the cache.
type otherConsent struct {
	ID       string
	Who      party
	Clauses  []clause
	Purposes []string
	// Controller is set if the consent is another application's, which passed it on.
	Controller *party
}

// add appends the consents with the given IDs that who holds, unless they are listed.
func (list *otherConsents) add(who party, ids []string, all []*cachedConsent, now time.Time) {
	for _, id := range ids {
		if slices.ContainsFunc(*list, func(o otherConsent) bool { return o.ID == id && o.Who.ID == who.ID }) {
			continue
		}
		other := otherConsent{ID: id, Who: who}
		if c := findConsent(all, id); c != nil {
			other.describe(c, now)
		}
		*list = append(*list, other)
	}
}

// describe fills in what c gives o.Who, who may hold several receipts under it.
func (o *otherConsent) describe(c *cachedConsent, now time.Time) {
	if c.Who.ID != o.Who.ID {
		o.Controller = &c.Who
	}
	var data []dataItem
	for i, r := range c.Recipients {
		if r.WebID == o.Who.ID && !c.hasEndedFor(i, now) {
			data, o.Purposes = append(data, c.recipientData[i]...), append(o.Purposes, labels(r.Terms.Purposes)...)
		}
	}
	o.Clauses, o.Purposes = clausesOf(withoutRepeats(data)), withoutRepeats(o.Purposes)
}
