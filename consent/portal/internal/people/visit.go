package people

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

const (
	// VisitLifetime is how long the cookie from [Registry.LogIn] is good for.
	VisitLifetime = 24 * time.Hour
	// agreeWithin is how long a newcomer's login is kept while they read about set-up.
	agreeWithin = 30 * time.Minute
	// maxVisits is how many browsers a person can be logged in on.
	maxVisits = 16
	// maxLoginSize bounds what a provider, which anyone can run, has the portal store.
	maxLoginSize = 16 << 10
)

var (
	// ErrLoggedOut means that a visit is over: its cookie is bad or has expired, or
	// the person has logged out or left.
	ErrLoggedOut = errors.New("not logged in")
	// ErrNotSetUp means that [Visit.SetUp] has yet to succeed.
	ErrNotSetUp = errors.New("the Pod has not been set up")
)

// A Visit is one browser's login, as it stood when a request arrived. Get a new one
// for each request. It is not safe for concurrent use.
type Visit struct {
	// WebID is the person's. Their provider has vouched for it.
	WebID string

	r   *Registry
	id  string
	rec *record // nil until the person agrees to set-up
}

// LogIn starts a visit for a login that has just been finished, and returns the
// value of its cookie, which is small. The caller must not use the session again.
//
// For someone who has been here before, the login replaces their earlier one, and
// the portal catches up on whatever waited for it.
func (r *Registry) LogIn(ctx context.Context, session browserlogin.Session) (cookie string, err error) {
	if err := checkLoginSize(session); err != nil {
		return "", err
	}
	id, now := rand.Text(), r.cfg.Now()
	rec, err := vault.Update(ctx, r.vault, r.keyOf(session.WebID), func(rec *record) (*record, error) {
		if rec == nil {
			return nil, vault.ErrUnchanged
		}
		rec.addVisit(id, session, now)
		return rec, nil
	})
	if err == nil && rec == nil {
		err = r.addItem(ctx, newcomerItem(id), item{Expires: now.Add(agreeWithin), Login: &session})
	}
	if err != nil {
		return "", err
	}
	return r.vault.SealToken("visit", []byte(id+" "+session.WebID), now.Add(VisitLifetime)), nil
}

func checkLoginSize(session browserlogin.Session) error {
	data, err := json.Marshal(session)
	if err == nil && len(data) > maxLoginSize {
		err = fmt.Errorf("the provider's tokens have %d bytes, and at most %d can be kept", len(data), maxLoginSize)
	}
	return err
}

// newcomerItem returns the ID of the item that holds a visit's login until set-up.
func newcomerItem(visitID string) string { return "newcomer " + visitID }

// addVisit always takes the visit's login, since a provider may end the earlier one
// when it gives a new one.
func (rec *record) addVisit(id string, session browserlogin.Session, now time.Time) {
	rec.Issuer, rec.Login, rec.Claim, rec.NoRefreshUntil = session.Issuer, &session, claim{}, time.Time{}
	rec.Work.Requested = now.Add(afterActing)

	latestFirst := slices.SortedFunc(maps.Keys(rec.Visits), func(a, b string) int { return rec.Visits[b].Compare(rec.Visits[a]) })
	visits := map[string]time.Time{id: now.Add(VisitLifetime)}
	for _, other := range latestFirst {
		if len(visits) < maxVisits && rec.Visits[other].After(now) {
			visits[other] = rec.Visits[other]
		}
	}
	rec.Visits = visits
}

// Visit returns the visit that a cookie stands for, or [ErrLoggedOut]. Any other
// error is the store's. It reads the store, so a log-out counts at once on every
// replica. It makes no request to the Pod.
func (r *Registry) Visit(ctx context.Context, cookie string) (*Visit, error) {
	value, err := r.vault.OpenToken("visit", cookie, r.cfg.Now())
	if err != nil {
		return nil, ErrLoggedOut
	}
	v := &Visit{r: r}
	v.id, v.WebID, _ = strings.Cut(string(value), " ")
	if err := v.load(ctx); err == nil {
		return v, nil
	} else if !errors.Is(err, ErrLoggedOut) {
		return nil, err
	}
	newcomer, err := r.getItem(ctx, newcomerItem(v.id))
	if err != nil {
		return nil, err
	}
	if newcomer.Login == nil {
		return nil, ErrLoggedOut
	}
	return v, nil
}

// load sets v.rec, or returns ErrLoggedOut if no record lists the visit.
func (v *Visit) load(ctx context.Context) error {
	rec, err := vault.Get[record](ctx, v.r.vault, v.r.keyOf(v.WebID))
	if err != nil {
		return err
	}
	if rec == nil || !rec.Visits[v.id].After(v.r.cfg.Now()) {
		return ErrLoggedOut
	}
	v.rec = rec
	return nil
}

// update is [Registry.update] for the visitor's record. It keeps v up to date.
func (v *Visit) update(ctx context.Context, change func(*record) error) error {
	rec, err := v.r.update(ctx, v.rec, change)
	if err == nil {
		v.rec = rec
	}
	return err
}

// LogOut ends this visit on every replica. The portal goes on acting for a person
// who has agreed to set-up. For anyone else, it forgets their login.
func (v *Visit) LogOut(ctx context.Context) error {
	if v.rec == nil {
		_, err := v.r.takeItem(ctx, newcomerItem(v.id))
		return err
	}
	return v.update(ctx, func(rec *record) error {
		delete(rec.Visits, v.id)
		return nil
	})
}

// FormToken returns a token to put in a form, against cross-site requests. It is
// good for this visit alone, on every replica, before and after set-up.
func (v *Visit) FormToken() string {
	return v.r.vault.SealToken("form "+v.id, nil, v.r.cfg.Now().Add(VisitLifetime))
}

// IsFormToken reports whether a token came from this visit's [Visit.FormToken].
func (v *Visit) IsFormToken(token string) bool {
	_, err := v.r.vault.OpenToken("form "+v.id, token, v.r.cfg.Now())
	return err == nil
}

// A Status says whether the portal can act for a person, and what it has to do.
type Status struct {
	// IsSetUp says that [Visit.SetUp] has succeeded. Until then the rest is zero.
	IsSetUp bool

	// LoginEnded says that the portal cannot reach the Pod until the person logs in
	// again. Meanwhile it closes no access at expiry, opens none at a later start,
	// admits no onward recipient, and repeats no notice.
	LoginEnded bool
	// LoginEnds is when the provider will probably end the login, to warn of a consent
	// that expires later. It is zero if the login has ended, and with HasCredentials.
	LoginEnds time.Time
	// HasCredentials says that client credentials are in use, which last.
	HasCredentials bool
	// CredentialsRefused says that they were erased because the provider refused them.
	CredentialsRefused bool

	// AccessChange is the next known time at which a consent expires or starts, or
	// zero. If it is in the past, that has not been carried out.
	AccessChange time.Time
	// Unfinished says that other work is waiting, such as a notice to repeat.
	Unfinished bool
}

// Status makes no request.
func (v *Visit) Status() Status {
	rec, now := v.rec, v.r.cfg.Now()
	if rec == nil || !rec.isSetUp() {
		return Status{}
	}
	s := Status{
		IsSetUp: true, LoginEnded: !rec.canAct(now),
		HasCredentials: rec.Credentials.isSet(), CredentialsRefused: rec.CredentialsRefused,
		AccessChange: rec.Work.AccessChange, Unfinished: rec.Work.Unfinished,
	}
	if !s.LoginEnded && !s.HasCredentials {
		s.LoginEnds = rec.Login.Ends
	}
	return s
}
