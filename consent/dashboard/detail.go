package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
)

// These replace lookupTimeout when the consent is in the cache, so that a slow Pod
// delays its page only briefly.
const (
	cachedLookupTimeout = 3 * time.Second
	// endedLookupTimeout leaves time to read the access rules too. It is less than the 10
	// seconds after which Owner.Consent gives those up, so that the page can tell.
	endedLookupTimeout = 9 * time.Second
)

// lookUpConsent reads the consent that the URL names from the Pod. If the read fails
// it returns the cached copy, with the error in the freshness. If there is no such
// consent, or no copy, it writes an error page and returns false.
func (d *Dashboard) lookUpConsent(w http.ResponseWriter, r *http.Request) (*cachedConsent, freshness, bool) {
	id, timeout, began := r.PathValue("id"), lookupTimeout, d.now()
	if known := findConsent(d.consents.current().items, id); known != nil && known.inForce(began) {
		timeout = cachedLookupTimeout
	} else if known != nil {
		timeout = endedLookupTimeout
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	c, err := d.owner.Consent(ctx, id)
	if err == nil {
		err = ctx.Err() // the look at what remains, or at other consents, was cut short
	}
	if err == nil {
		return d.cacheConsent(c), freshness{readAt: began}, true
	}
	cached := d.consents.getNoWait()
	switch consent := findConsent(cached.items, id); {
	case errors.Is(err, owner.ErrNotFound):
		d.showMessage(w, r, http.StatusNotFound, banner{Title: "There is no such consent", Text: "Your Pod holds no consent with this ID."})
	case consent == nil:
		d.showReadError(w, r, "consents", err)
	default:
		if ctx.Err() != nil {
			err = errSlow
		}
		if cached.readAt.IsZero() { // the list was never loaded, so the copy came from cacheConsent
			cached.readAt = consent.Granted
		}
		return consent, freshness{readAt: cached.readAt, err: err}, true
	}
	return nil, freshness{}, false
}

// consentsWithOthersOf returns the cached consents. It first reloads them if they lack
// one of c's Recipient.OtherConsents, unless that takes long.
func (d *Dashboard) consentsWithOthersOf(ctx context.Context, c *cachedConsent) []*cachedConsent {
	all := d.consents.current().items
	for _, r := range c.Recipients {
		if len(findConsents(all, r.OtherConsents)) < len(r.OtherConsents) {
			ctx, cancel := context.WithTimeout(ctx, cachedLookupTimeout)
			defer cancel()
			return d.consents.reload(ctx).items
		}
	}
	return all
}

// A recipientView is one recipient on a consent's page. Once the consent has ended,
// its Status says whether the recipient has been told and has acknowledged.
type recipientView struct {
	owner.Recipient
	Index    string
	Who, Via party
	Status   badge
	Access   *badge  // set if it can still reach the data, or may
	Summary  summary // of an onward recipient's own terms
	// SeesProfile is set if the consent covered the profile, which stays public.
	SeesProfile bool
}

// A timelineEvent is one line of a consent's history.
type timelineEvent struct {
	Time time.Time
	Who  *party
	Text string
}

type consentView struct {
	layout
	consentRow
	Summary        summary
	Folders        []folder
	Reach          *reachView
	RecipientViews []recipientView
	Events         []timelineEvent
	Edited         bool // the record no longer says what the receipt does
	// ISOMissing lists the required fields that the ISO 27560 record lacks, and ISOError
	// says why no such record can be exported.
	ISOMissing []string
	ISOError   string
}

func (d *Dashboard) showConsent(w http.ResponseWriter, r *http.Request) {
	consent, fresh, ok := d.lookUpConsent(w, r)
	if !ok {
		return
	}
	now := d.now()
	v := consentView{
		layout: d.layoutWithAge(r, "consents", "Consent", fresh), consentRow: d.format.rows([]*cachedConsent{consent}, now)[0],
		Summary: d.format.summarize(consent.Terms, now), Events: consent.timeline(now),
		Edited: consent.Record != nil && !consent.Record.Terms.Equal(consent.Terms),
	}
	if v.InForce && fresh.err == nil {
		v.Folders = d.format.folders(consent.Terms)
		d.listFolders(r.Context(), v.Folders)
	}
	done := d.tasks.outcome(r.URL.Query().Get("done"))
	v.Reach = d.newReachView(v.Tokens, []*cachedConsent{consent}, d.consentsWithOthersOf(r.Context(), consent), fresh.err != nil, done)
	for i, recipient := range consent.Recipients {
		v.RecipientViews = append(v.RecipientViews, d.format.recipientView(consent, i, now))
		if recipient.State == owner.Pending || recipient.State == owner.Delivered {
			v.PollSeconds = 1
		}
	}
	var err error
	if _, v.ISOMissing, err = isoRecord(consent); err != nil {
		v.ISOError = err.Error()
	}
	d.site.render(w, http.StatusOK, "consent", v)
}

// recipientView describes consent.Recipients[i].
func (format formatter) recipientView(consent *cachedConsent, i int, now time.Time) recipientView {
	r := consent.Recipients[i]
	v := recipientView{Recipient: r, Index: strconv.Itoa(i), Who: consent.parties[i]}
	if r.DelegatedBy != "" {
		v.Via, v.Summary = consent.party(r.DelegatedBy), format.summarize(r.Terms, now)
	}
	switch r.State {
	case owner.Acknowledged:
		v.Status = badge{toneGood, "Acknowledged"}
	case owner.Overdue:
		v.Status = badge{toneBad, "Acknowledgement overdue"}
	case owner.Delivered:
		v.Status = badge{toneCaution, "Told, not yet acknowledged"}
	case owner.Pending:
		v.Status = badge{toneCaution, "Not yet told"}
	default:
		v.Status = badge{toneNeutral, "Holds the consent"}
		if !r.Terms.End.IsZero() && now.After(r.Terms.End) {
			v.Status.Text = "Expired"
		}
	}
	switch consent.reachOf(i, now) {
	case reachNone:
	case reachUnknown:
		v.Access = &badge{toneBad, "It may still have access"}
	case reachByOtherConsent:
		v.Access = &badge{toneCaution, "It has access by another consent"}
	case reachByRule:
		v.Access = &badge{toneBad, "It still has access"}
	}
	v.SeesProfile = slices.ContainsFunc(r.Remaining, consent.isPublicProfileRead)
	return v
}

// timeline returns the consent's history, oldest first.
func (c *cachedConsent) timeline(now time.Time) []timelineEvent {
	var later []timelineEvent
	add := func(at time.Time, who *party, text string) {
		if !at.IsZero() && !at.After(now) {
			later = append(later, timelineEvent{at, who, text})
		}
	}
	if c.Terms.Start.After(c.Granted) && (c.Cause == "" || c.Ended.After(c.Terms.Start)) {
		add(c.Terms.Start, nil, "The consent started")
	}
	switch c.Cause {
	case revoke.Withdrawn:
		add(c.Ended, nil, "The consent was withdrawn")
	case revoke.Replaced:
		add(c.Ended, nil, "The consent was replaced by its renewal")
	case revoke.Relinquished:
		add(c.Ended, &c.Who, "gave the consent up")
	case revoke.RecordGone:
		add(c.Ended, nil, "The consent ended, because its record was deleted")
	case revoke.Expired:
		add(c.Ended, nil, "The consent expired")
	default:
		add(c.Terms.End, nil, "The consent expired")
	}
	for i, r := range c.Recipients {
		if r.DelegatedBy != "" {
			add(r.Since, &c.parties[i], "had the consent passed on to it")
		}
		add(r.Relinquished, &c.parties[i], "no longer holds the consent, which was given up")
		add(r.Delivered, &c.parties[i], "was sent a notice")
		add(r.Acknowledged, &c.parties[i], "acknowledged")
	}
	slices.SortStableFunc(later, func(a, b timelineEvent) int { return a.Time.Compare(b.Time) })
	// The request always comes first, because its time is only the requester's claim.
	return append([]timelineEvent{{c.Asked, &c.Who, "asked"}, {c.Granted, nil, "You granted the consent"}}, later...)
}
