package dashboard

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/vocab"
)

const (
	historyLimit    = 500
	accessesPerPage = 50
)

// An access is one of a gate's decisions.
type access struct {
	Time                  time.Time
	Who                   party
	Action, Data, Purpose string
	Allowed               bool
	Reason                string
	Consent               string // if it is one of the subject's
}

type historyView struct {
	frame
	Show      string // "", "denied" or "anonymous"
	Anonymous int
	Limit     int
	Accesses  []access
	Pager     pager
}

func (d *Dashboard) showHistory(w http.ResponseWriter, r *http.Request) {
	l := listing[gate.Entry]{currency: currency{err: gate.ErrNoGate}}
	if d.history != nil {
		l = d.history.get(r.Context())
	}
	if errors.Is(l.err, gate.ErrNoGate) && len(l.items) == 0 {
		d.site.render(w, http.StatusOK, "message", messageView{
			frame: d.frame(r, "history", "Your Pod keeps no access history"),
			Text:  "Only a gate in front of a Pod records who reads what, and yours has none. Your consents and withdrawals work without one.",
		})
		return
	}
	if !d.ready(w, r, "history", l.currency) {
		return
	}
	v := historyView{frame: d.dated(r, "history", "Access history", l.currency), Show: r.URL.Query().Get("show"), Limit: historyLimit}
	// Refused strangers are listed apart. Looking up who owns a Pod makes many
	// such attempts, and they would bury what applications did.
	var entries []gate.Entry
	for _, e := range l.items {
		anonymous := e.Agent == "" && !e.Allowed
		if anonymous {
			v.Anonymous++
		}
		if anonymous == (v.Show == "anonymous") && (v.Show != "denied" || !e.Allowed) {
			entries = append(entries, e)
		}
	}
	entries, v.Pager = paginate(d, r, entries, accessesPerPage)
	consents := d.consents.peek().items
	for _, e := range entries {
		v.Accesses = append(v.Accesses, d.words.access(e, consents))
	}
	d.site.render(w, http.StatusOK, "history", v)
}

func (w wording) access(e gate.Entry, consents []*entry) access {
	a := access{
		Time: e.Time, Who: newParty(e.Agent, ""), Action: action(e.Method), Data: clip(w.datum(e.Resource, false).Label, lineLimit),
		Allowed: e.Allowed, Reason: reason(e.Reason),
	}
	if e.Purpose != "" {
		a.Purpose = inert(e.Purpose.Label())
	}
	if c := find(consents, e.Consent); c != nil {
		a.Who, a.Consent = c.party(e.Agent), c.ID
	} else if i := slices.IndexFunc(consents, func(c *entry) bool { return c.Who.ID == e.Agent }); i >= 0 {
		a.Who = consents[i].Who
	}
	return a
}

func action(method string) string {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions:
		return "Read"
	case http.MethodPost:
		return "Add to"
	case http.MethodPut, http.MethodPatch:
		return "Change"
	case http.MethodDelete:
		return "Delete"
	case "SUBSCRIBE":
		return "Watch"
	}
	return clip(ascii(method), nameLimit)
}

func reason(r vocab.Reason) string {
	switch r {
	case vocab.ReasonNoConsent:
		return "It showed no consent"
	case vocab.ReasonResource:
		return "The consent does not cover this data"
	case vocab.ReasonReserved:
		return "No consent can cover this data"
	case vocab.ReasonMode:
		return "The consent does not allow this action"
	case vocab.ReasonPurpose:
		return "The consent does not allow this purpose"
	case vocab.ReasonNotStarted:
		return "The consent had not started"
	case vocab.ReasonExpired:
		return "The consent had expired"
	case vocab.ReasonCondition:
		return "A condition was not met"
	case vocab.ReasonExplicit:
		return "Explicit consent was missing"
	case vocab.ReasonWithdrawn:
		return "The consent had been withdrawn"
	case vocab.ReasonStatus:
		return "The consent's status was unknown"
	case vocab.ReasonRecordGone:
		return "The consent's record was gone"
	case vocab.ReasonDelegation:
		return "The consent was passed on against its terms"
	case gate.ReasonUnauthenticated, gate.ReasonReplay:
		return "It did not prove who it was"
	case gate.ReasonReceipt:
		return "Its receipt did not verify"
	case gate.ReasonRecipient:
		return "It showed someone else's receipt"
	case gate.ReasonChannel:
		return "The gate does not allow this kind of notification"
	case gate.ReasonUnavailable:
		return "The gate could not check the consent"
	}
	return clip(inert(string(r)), nameLimit)
}
