package owner_test

import (
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// A profilePair is a Pair whose subject's profile other tools change.
type profilePair struct {
	*fixture.Pair
	original string // the profile before set-up
}

// withProfilePair runs f in fake time, under WAC and under ACP.
func withProfilePair(t *testing.T, f func(*testing.T, profilePair)) {
	for name, options := range map[string]fakepod.Options{"wac": {}, "acp": {ACP: true}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := profilePair{Pair: fixture.InMemory(t, options).Pair()}
				p.original = fmt.Sprintf("<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s>.\n", p.Server)
				f(t, p)
			})
		})
	}
}

func (p profilePair) readProfile() string {
	doc, err := p.Alice.HTTP.Get(p.TB.Context(), p.Alice.WebID, podhttp.AcceptRDF)
	p.Must(err)
	return string(doc.Body)
}

func (p profilePair) writeProfile(text string) {
	p.Must(p.Alice.HTTP.Put(p.TB.Context(), p.Alice.WebID, "text/turtle", []byte(text), podhttp.Precondition{}))
}

// rotate starts an Owner with a new key, and returns the IDs of the old key and the new.
func (p profilePair) rotate() (oldID, newID string) {
	oldID = p.keyID(p.Alice.Key)
	key, err := receipt.GenerateKey()
	p.Must(err)
	p.Alice.Key = key
	p.Owner = p.Alice.Owner()
	return oldID, p.keyID(key)
}

func (p profilePair) keyID(key crypto.Signer) string {
	id, err := identity.KeyID(p.Alice.WebID, key.Public())
	p.Must(err)
	return id
}

// wantKeys compares the profile's keys, each with whether it is retired.
func (p profilePair) wantKeys(want map[string]bool) {
	p.TB.Helper()
	profile, err := identity.NewDirectory(p.App.HTTP, nil).Profile(p.TB.Context(), p.Alice.WebID)
	p.Must(err)
	got := map[string]bool{}
	for _, key := range profile.Keys {
		got[key.ID] = !key.Retired.IsZero()
	}
	if diff := cmp.Diff(want, got); diff != "" {
		p.TB.Errorf("keys (-want +got):\n%s", diff)
	}
}

// wantOnlyWithdrawal starts an Owner, which must withdraw the consent, and refuse the
// request with an error that holds cause.
func (p profilePair) wantOnlyWithdrawal(id string, pending *consent.Pending, cause string) {
	p.TB.Helper()
	ctx := p.TB.Context()
	p.Owner = p.Alice.Owner()
	if _, err := p.Owner.Grant(ctx, pending.ID, pending.Terms); !strings.Contains(fmt.Sprint(err), cause) {
		p.TB.Errorf("Grant = %v, want an error with %q", err, cause)
	}
	if list, err := p.Owner.Consents(ctx); err != nil || len(list) != 1 {
		p.TB.Errorf("Consents = %v, %v", list, err)
	}
	p.Withdraw(id)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

// answerFor makes the server answer the requests for a URL with a status: all of
// them, or only those with no credentials.
func (p profilePair) answerFor(url string, status int, anonymousOnly bool) {
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if p.Server+r.URL.Path[1:] == url && (!anonymousOnly || r.Header.Get("Authorization") == "") {
			w.WriteHeader(status)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func TestAFolderIsGrantedAndWithdrawnUnderARateLimit(t *testing.T) {
	for _, limit := range []struct {
		perSecond, status int
		retryAfter        string
	}{{50, 429, "1"}, {5, 429, "1"}, {5, 503, "1"}, {20, 429, ""}} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			withProfilePair(t, func(t *testing.T, p profilePair) {
				var last string
				for i := range 100 {
					last = p.Alice.Put(fmt.Sprintf("health/%d.ttl", i))
				}
				pending := p.Ask(p.Request("health/"))
				var mu sync.Mutex
				served := map[int64]int{}
				limited := func(cfg *owner.Config) {
					cfg.Login = consent.ClientCredentials(p.Alice.ClientID, p.Alice.ClientSecret)
					cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
						mu.Lock()
						served[time.Now().Unix()]++
						over := served[time.Now().Unix()] > limit.perSecond
						mu.Unlock()
						if over {
							return &http.Response{StatusCode: limit.status, Header: http.Header{"Retry-After": {limit.retryAfter}}, Body: http.NoBody}, nil
						}
						return p.Transport.RoundTrip(r)
					})
				}
				for range 5 { // some start as the limit is reached, so that it is the login that waits
					p.Owner = p.Alice.Owner(limited)
				}
				_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
				p.Must(err)
				p.App.WantStatus(last, http.StatusOK)
				p.Reconcile()
				p.Withdraw(pending.ID)
				p.App.WantStatus(last, http.StatusForbidden)
				p.Reconcile()
			})
		})
	}
}

func TestALoginIsEnoughToWithdrawWhateverBecameOfTheProfile(t *testing.T) {
	manyKeys := func(p profilePair) (text string) {
		for i := range 257 {
			text += fmt.Sprintf("<#me> <https://w3id.org/security#assertionMethod> <#key%d>.\n", i)
		}
		return p.readProfile() + text
	}
	for name, tc := range map[string]struct {
		change func(profilePair)
		cause  string
	}{
		"private root": {func(p profilePair) { p.answerFor(p.Alice.Storage, 401, true) }, "root"},
		"private root and no links": {func(p profilePair) {
			p.writeProfile(p.original)
			p.answerFor(p.Alice.Storage, 401, true)
		}, "root"},
		"private":       {func(p profilePair) { p.answerFor(podurl.Document(p.Alice.WebID), 401, true) }, "no such public profile"},
		"deleted":       {func(p profilePair) { p.answerFor(podurl.Document(p.Alice.WebID), 404, false) }, "no such public profile"},
		"failing":       {func(p profilePair) { p.answerFor(podurl.Document(p.Alice.WebID), 500, false) }, "500"},
		"emptied":       {func(p profilePair) { p.writeProfile("") }, "says nothing about"},
		"unparsable":    {func(p profilePair) { p.writeProfile("<#me> a") }, "line 1"},
		"too many keys": {func(p profilePair) { p.writeProfile(manyKeys(p)) }, "over 256 keys"},
	} {
		t.Run(name, func(t *testing.T) {
			withProfilePair(t, func(_ *testing.T, p profilePair) {
				id, pending := p.AskAndGrant(p.Request()).ID, p.Ask(p.Request())
				tc.change(p)
				p.wantOnlyWithdrawal(id, pending, tc.cause)
			})
		})
	}
}

func TestWhatAProfileSaysAboutOtherThingsStopsNothing(t *testing.T) {
	withProfilePair(t, func(_ *testing.T, p profilePair) {
		p.writeProfile(p.readProfile() + "<#me> <urn:name> 'Jos\xe9', '\\uD83D\\uDE00'. << <#me> <urn:age> 30 >> <urn:since> 2020.")
		p.Owner = p.Alice.Owner()
		p.AskAndGrant(p.Request())
		p.Must(p.Check())
	})
}

func TestSetUpStopsShortOfAProfileThatWouldBeRefused(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		id, pending, profile := p.AskAndGrant(p.Request()).ID, p.Ask(p.Request()), p.readProfile()
		for i := range 255 {
			profile += fmt.Sprintf("<#me> <https://w3id.org/security#assertionMethod> <#key%d>.\n", i)
		}
		p.writeProfile(profile)
		oldID, newID := p.rotate()
		p.wantKeys(map[string]bool{oldID: false})
		p.wantOnlyWithdrawal(id, pending, "would list over 256 keys")

		p.Must(p.Owner.RemoveKey(t.Context(), podurl.Document(p.Alice.WebID)+"#key0"))
		p.Reconcile()
		p.wantKeys(map[string]bool{oldID: false, newID: false})
	})
}

func TestAnOverwrittenProfileGetsBackItsLinksAndTheKeysThatWereNotRemoved(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		removed, retired := p.rotate()
		_, current := p.rotate()
		beforeRemoval := p.readProfile()
		p.Must(errors.Join(p.Owner.RemoveKey(t.Context(), removed), p.Owner.RetireKey(t.Context(), retired)))
		for _, profile := range []string{p.original, beforeRemoval} {
			for _, repair := range []func(){p.Reconcile, func() { p.Owner = p.Alice.Owner() }} {
				p.writeProfile(profile)
				repair()
				p.wantKeys(map[string]bool{retired: true, current: false})
			}
		}
		p.AskAndGrant(p.Request())
		p.App.WantStatus(p.Alice.Storage+podurl.KeysPath, http.StatusForbidden)
	})
}

func TestARemovedKeyStaysRemovedWhenItsComputerStartsAgain(t *testing.T) {
	for name, remove := range map[string]func(p profilePair, keyID string) error{
		"by RemoveKey": func(p profilePair, keyID string) error { return p.Owner.RemoveKey(p.TB.Context(), keyID) },
		"from the profile alone": func(p profilePair, keyID string) error {
			return identity.RemoveKey(p.TB.Context(), p.Alice.HTTP, p.Alice.WebID, keyID)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withProfilePair(t, func(t *testing.T, p profilePair) {
				id, pending := p.AskAndGrant(p.Request()).ID, p.Ask(p.Request())
				oldKey, stillRunning := p.Alice.Key, p.Owner
				oldID, newID := p.rotate()
				p.Must(remove(p, oldID))
				p.Alice.Key = oldKey
				p.wantOnlyWithdrawal(id, pending, "start with a new key")
				p.writeProfile(p.original)
				for _, o := range []*owner.Owner{stillRunning, p.Owner} {
					if err := o.Reconcile(t.Context()); !errors.Is(err, identity.ErrKeyRemoved) {
						t.Errorf("Reconcile = %v", err)
					}
				}
				p.wantKeys(map[string]bool{newID: false})
			})
		})
	}
}

func TestAKeyThatWasDeletedByHandIsNotPutBackButOneThatAnOldCopyLacksIs(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		p.Must(identity.RemoveKey(t.Context(), p.Alice.HTTP, p.Alice.WebID, p.keyID(p.Alice.Key)))
		_, second := p.rotate()
		oldCopy := p.readProfile()
		_, third := p.rotate()
		for _, profile := range []string{oldCopy, p.original} {
			p.writeProfile(profile)
			p.Reconcile()
			p.wantKeys(map[string]bool{second: false, third: false})
		}
	})
}

func TestAKeyIsRemovedFromTheProfileThoughTheLogHasNoRoom(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		oldID, newID := p.rotate()
		p.answerFor(p.Alice.Storage+podurl.KeysPath, http.StatusRequestEntityTooLarge, false)
		if err := p.Owner.RemoveKey(t.Context(), oldID); podhttp.Status(err) != http.StatusRequestEntityTooLarge {
			t.Errorf("RemoveKey = %v", err)
		}
		p.wantKeys(map[string]bool{newID: false})
	})
}

func TestCheckingAProfileThatIsInOrderTakesOneRequest(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		var requests atomic.Int32
		a, err := agent.Start(t.Context(), agent.Options{
			WebID: p.App.WebID, Login: p.App.Login, Key: p.App.Key,
			Transport: fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				requests.Add(1)
				return p.Transport.RoundTrip(r)
			}),
		}, agent.Recipient)
		p.Must(err)
		defer a.Close()
		requests.Store(0)
		if err := a.Publish(t.Context()); err != nil || requests.Load() != 1 {
			t.Errorf("Publish = %v, after %d requests", err, requests.Load())
		}
	})
}

func TestAMistypedWebIDGetsAnErrorThatNamesTheCause(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		webID, root := p.Alice.WebID, p.Alice.Storage
		card, named := podurl.Document(webID), fmt.Sprintf("WebID %q", webID)
		want := map[string]string{
			card: named, card + "#Me": named, card + "/#me": named, card + "%23me": named,
			root: named, strings.TrimSuffix(root, "/"): named, strings.Replace(webID, "alice", "Alice", 1): named,
			p.Server + "nobody/profile/card#me": "no such public profile",
			p.Server + "page#me":                "is HTML",
			p.Server + "foaf#me":                "is RDF/XML",
		}
		p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			switch r.URL.Path {
			case "/page":
				fmt.Fprint(w, `<!DOCTYPE html><html><body about="#me">Alice</body></html>`)
			case "/foaf":
				fmt.Fprint(w, `<?xml version="1.0"?><rdf:RDF></rdf:RDF>`)
			default:
				next.ServeHTTP(w, r)
			}
		})
		for typed, cause := range want {
			cfg := p.Alice.OwnerConfig()
			cfg.WebID, cfg.Login = typed, consent.ClientCredentials(p.Alice.ClientID, p.Alice.ClientSecret)
			_, newErr := owner.New(t.Context(), cfg)
			request, askErr := consent.NewRequest(typed).Read("a").For(vocab.ServiceProvision).Build()
			if askErr == nil {
				_, askErr = p.Client.Ask(t.Context(), request)
			}
			for _, err := range []error{newErr, askErr} {
				if !strings.Contains(fmt.Sprint(err), cause) || errors.Is(err, consent.ErrUnavailable) || errors.Is(err, consent.ErrNotSetUp) {
					t.Errorf("%s: got %v, want an error with %s", typed, err, cause)
				}
			}
		}

		p.Owner = p.Alice.Owner(func(cfg *owner.Config) { cfg.WebID = strings.Replace(webID, "pods.example", "Pods.Example:443", 1) })
		p.AskAndGrant(p.Request())
	})
}
