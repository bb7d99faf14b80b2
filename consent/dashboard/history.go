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
	historyLimit       = 500
	historyRowsPerPage = 50
)

// A historyRow is one of a gate's decisions, in words.
type historyRow struct {
	Time                  time.Time
	Who                   party
	Action, Data, Purpose string
	Allowed               bool
	Reason                string
	Consent               string // the consent's ID, if it is among the subject's consents
}

type historyView struct {
	layout
	Show      string // "", "denied" or "anonymous"
	Anonymous int
	Limit     int
	Rows      []historyRow
	Pager     pager
}

func (d *Dashboard) showHistory(w http.ResponseWriter, r *http.Request) {
	cached := cachedList[gate.Entry]{freshness: freshness{err: gate.ErrNoGate}}
	if d.history != nil {
		cached = d.history.get(r.Context())
	}
	if errors.Is(cached.err, gate.ErrNoGate) && len(cached.items) == 0 {
		d.site.render(w, http.StatusOK, "message", messageView{
			layout: d.newLayout(r, "history", "Your Pod keeps no access history"),
			Text:   "Only a gate in front of a Pod records who reads what, and yours has none. Your consents and withdrawals work without one.",
		})
		return
	}
	if !d.requireLoaded(w, r, "history", cached.freshness) {
		return
	}
	v := historyView{layout: d.layoutWithAge(r, "history", "Access history", cached.freshness), Show: r.URL.Query().Get("show"), Limit: historyLimit}
	// Denied anonymous requests have a tab of their own. Looking up who owns a Pod
	// causes many of them, and they would hide what applications did.
	var entries []gate.Entry
	for _, e := range cached.items {
		anonymous := e.Agent == "" && !e.Allowed
		if anonymous {
			v.Anonymous++
		}
		if anonymous == (v.Show == "anonymous") && (v.Show != "denied" || !e.Allowed) {
			entries = append(entries, e)
		}
	}
	entries, v.Pager = paginate(d, r, entries, historyRowsPerPage)
	consents := d.consents.getNoWait().items
	for _, e := range entries {
		v.Rows = append(v.Rows, d.format.historyRow(e, consents))
	}
	d.site.render(w, http.StatusOK, "history", v)
}

// historyRow describes a decision. It takes the agent's name from consents, if it is
// there.
func (format formatter) historyRow(e gate.Entry, consents []*cachedConsent) historyRow {
	row := historyRow{
		Time: e.Time, Who: newParty(e.Agent, ""), Action: actionText(e.Method), Data: truncate(format.dataItem(e.Resource, false).Label, maxLineLength),
		Allowed: e.Allowed, Reason: reasonText(e.Reason),
	}
	if e.Purpose != "" {
		row.Purpose = sanitize(e.Purpose.Label())
	}
	if c := findConsent(consents, e.Consent); c != nil {
		row.Who, row.Consent = c.party(e.Agent), c.ID
	} else if i := slices.IndexFunc(consents, func(c *cachedConsent) bool { return c.Who.ID == e.Agent }); i >= 0 {
		row.Who = consents[i].Who
	}
	return row
}

func actionText(method string) string {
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
	return truncate(escapeToASCII(method), maxNameLength)
}

func reasonText(r vocab.Reason) string {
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
	case vocab.ReasonReplaced:
		return "The consent had been replaced"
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
	return truncate(sanitize(string(r)), maxNameLength)
}
