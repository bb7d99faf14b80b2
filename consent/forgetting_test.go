package consent_test

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func forgetAfter(d time.Duration) func(*consent.Config) {
	return func(c *consent.Config) { c.ForgetAfter = d }
}

func wantForgotten(env *fixture.Env, store consent.Store, want bool, ids ...string) {
	env.TB.Helper()
	for _, id := range ids {
		e, err := store.Get(env.TB.Context(), id)
		env.Must(err)
		if got := e.Revision > 0 && !bytes.Contains(e.Value, []byte("alice")); got != want {
			env.TB.Errorf("%s is forgotten: %v, want %v", id, got, want)
		}
	}
}

// countInInbox returns the number of messages of a kind that the subject has yet to read.
func countInInbox(p *fixture.Pair, kind message.Kind) (n int) {
	children, err := p.Alice.HTTP.List(p.TB.Context(), p.Alice.ConsentURL("inbox/"))
	p.Must(err)
	for _, child := range children {
		doc, err := p.Alice.HTTP.Get(p.TB.Context(), child.URL, "*/*")
		p.Must(err)
		m, err := message.Parse(doc.Body)
		p.Must(err)
		if m.Kind == kind {
			n++
		}
	}
	return n
}

func TestForgottenConsentStillAnswersItsSubject(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, granted := clienttest.Forgetting(env, consent.NewMemoryStore())
		if _, err := p.Client.Consent(t.Context(), granted.ID); !errors.Is(err, consent.ErrNotFound) {
			t.Errorf("got %v, want ErrNotFound", err)
		}
		wantRefusals(env, p.Client, p.Alice.WebID)

		if n := countInInbox(p, message.Cancellation); n != 1 {
			t.Errorf("got %d cancellations, want one for the replayed receipt", n)
		}
		before := countInInbox(p, message.Acknowledgement)
		notice := message.Message{
			Kind: message.Notice, ID: granted.ID, Record: p.Alice.ConsentURL("records/" + granted.ID), Cause: string(revoke.Withdrawn),
			Terms: vocab.Terms{Subject: p.Alice.WebID, Controller: p.App.WebID}, Time: env.Now(),
		}
		for _, signer := range []*fixture.Party{p.Alice, p.App} { // the second is a forgery
			signed, err := message.Sign(notice, signer.Key)
			env.Must(err)
			_, err = p.Alice.HTTP.Post(t.Context(), p.App.ConsentURL("notices/"), "", "application/ld+json", signed)
			env.Must(err)
		}
		time.Sleep(time.Minute)
		if n := countInInbox(p, message.Acknowledgement) - before; n != 1 {
			t.Errorf("got %d acknowledgements, want one for the true notice", n)
		}
		env.Must(p.Handled.Are(revoke.Withdrawn, granted.ID))
	})
}

func TestForgettingWaitsForCallbacksAndForItsPeriod(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var works atomic.Bool
		result := func() error {
			if works.Load() {
				return nil
			}
			return errors.New("the database is down")
		}
		store := &countingStore{Store: consent.NewMemoryStore()}
		p := env.Pair(withStore(store), forgetAfter(10*day), func(c *consent.Config) {
			c.OnRevoke = func(context.Context, revoke.Event) error { return result() }
			c.OnRefuse = func(context.Context, *consent.Pending) error { return result() }
		})
		live, asked, ended := p.AskAndGrant(p.Request("live")).ID, p.Ask(p.Request("asked")).ID, p.AskAndGrant(p.Request()).ID
		refused := refuse(p, p.Request("refused")).ID
		p.Withdraw(ended)
		skip(env, 20*day)
		wantForgotten(env, store, false, live, asked, ended, refused)

		works.Store(true)
		time.Sleep(10 * time.Minute)
		wantForgotten(env, store, true, refused)
		before := store.calls.Load()
		skip(env, 10*day-time.Hour)
		time.Sleep(30 * time.Minute)
		if n := store.calls.Load() - before; n != 0 {
			env.TB.Errorf("the store was read %d times while nothing was due", n)
		}
		wantForgotten(env, store, false, ended)
		skip(env, time.Hour)
		wantForgotten(env, store, true, ended)
		wantForgotten(env, store, false, live, asked)
	})
}

func TestReleasedEntriesAreForgottenOnlyIfAskedFor(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		env.Advance(time.Until(fixtureTime.AddDate(0, 0, 7)))
		store := &storeWithFailingPuts{Store: consent.NewMemoryStore()}
		var finished, others []string
		for _, e := range fixtureEntries(t, 1) {
			isOpen := bytes.Contains(e.Value, []byte(`"phase":"asked"`)) || bytes.Contains(e.Value, []byte(`"phase":"granted"`))
			if bytes.Contains(e.Value, []byte(`"duty"`)) {
				continue
			} else if isOpen {
				others = append(others, e.Key)
			} else {
				finished = append(finished, e.Key)
			}
			env.Must(store.Put(t.Context(), e))
		}
		if len(finished) < 3 {
			t.Fatalf("the fixture has only %d finished entries", len(finished))
		}
		app := env.Party("app")
		client := app.Client(withStore(store))
		time.Sleep(time.Minute)
		refusals, err := client.RefusalsOf(t.Context(), env.Party("alice").WebID)
		if err != nil || len(refusals) != 1 || len(refusals[0].Terms.Resources) != 1 || refusals[0].Refused.Sub(fixtureTime).Abs() > time.Hour {
			t.Errorf("got %+v and %v, want the fixture's refusal", refusals, err)
		}
		wantForgotten(env, store, false, finished...)
		env.Must(client.Close())

		store.failures.Store(2)
		app.Client(withStore(store), forgetAfter(6*day))
		time.Sleep(time.Minute)
		wantForgotten(env, store, true, finished...)
		wantForgotten(env, store, false, others...)
	})
}

func TestManyFinishedEntriesMakeFewBatches(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := &storeWithFailingPuts{Store: consent.NewMemoryStore()}
		var early, late []string
		for i := range 5000 {
			id, finished := fmt.Sprint("CR-", i), env.Now().Add(time.Duration(i)*time.Millisecond)
			if i%2 == 0 {
				early = append(early, id)
			} else {
				late, finished = append(late, id), finished.Add(day)
			}
			value := fmt.Appendf(nil, `{"version":1,"phase":"cancelled","request":"alice","finished":%q}`, finished.Format(time.RFC3339Nano))
			env.Must(store.Put(t.Context(), consent.Entry{Key: id, Value: value}))
		}
		client := env.Party("app").Client(withStore(store), forgetAfter(10*day))
		store.failures.Store(1 << 30)
		skip(env, 10*day+time.Minute)
		if n := client.Stats().Unfinished; n != 2 {
			t.Errorf("%d batches are due, want one for each of two blocks", n)
		}
		store.failures.Store(0)
		time.Sleep(time.Minute)
		wantForgotten(env, store, true, early...)
		wantForgotten(env, store, false, late...)
	})
}

func TestMarkerLosesATaskThatTheFirstReleaseGaveIt(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		client := env.Party("app").Client(withStore(store), forgetAfter(day))
		marker := `{"version":1,"phase":"ended","ending":{"cause":"expired","at":"0001-01-01T00:00:00Z"}`
		env.Must(store.Put(t.Context(), consent.Entry{Key: "CR-1", Value: []byte(marker + `,"duty":"acknowledge"}`)}))
		time.Sleep(time.Minute)
		e, err := store.Get(t.Context(), "CR-1")
		if string(e.Value) != marker+"}\n" || client.Stats().Unfinished != 0 {
			t.Errorf("got %s and %v, with %d unfinished", e.Value, err, client.Stats().Unfinished)
		}
	})
}

func TestNoReplicaKeepsAForgottenPersonInMemory(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), forgetAfter(day))
		replicas := []*consent.Client{p.Client, p.App.Client(withStore(store), forgetAfter(day))}
		bob := *p
		bob.Alice = env.Party("bob")
		bob.Owner, bob.Use.Resource = bob.Alice.Owner(), bob.Alice.Put("health/fitness.ttl")
		for i := range 20 { // enough for the memory store to put off dropping what is replaced
			bob.AskAndGrant(bob.Request("health/", fmt.Sprint(i)))
		}
		id := grantAndWait(p, p.Request("health/", "*.ttl").Disclose(vocab.Disclosure{SubjectName: "alice"})).ID
		refuse(p, p.Request())
		env.Must(p.Ask(p.Request()).Cancel(t.Context()))
		for _, client := range replicas {
			resp, err := client.HTTP(vocab.ServiceProvision).Get(p.Use.Resource) //nolint:noctx // it cannot hang
			env.Must(err)
			env.Must(resp.Body.Close())
		}
		p.Withdraw(id)
		p.AwaitAcknowledged(id)
		synctest.Wait()
		skip(env, day)
		time.Sleep(time.Minute)

		for _, client := range replicas {
			env.Must(client.CheckNow(t.Context(), bob.Use))
			env.WantDenied(client.Check(t.Context(), p.Use), vocab.ReasonNoConsent)
		}
		for _, client := range replicas {
			env.Must(client.Close())
		}
		for _, client := range replicas {
			if paths := findInMemory(client, "alice"); paths != nil {
				t.Errorf("the person is named at:\n%s", strings.Join(paths, "\n"))
			}
			if findInMemory(client, "bob") == nil {
				t.Error("the search does not find a person who has consents")
			}
		}
	})
}

// findInMemory returns the paths to the strings and bytes, compressed or not, that a
// closed client can reach and that hold some text. It does not look into the fake server.
func findInMemory(client *consent.Client, text string) (paths []string) {
	type place struct {
		address uintptr
		typ     reflect.Type
	}
	seen := map[place]bool{}
	var walk func(v reflect.Value, path string)
	walk = func(v reflect.Value, path string) {
		if !v.IsValid() || strings.Contains(v.Type().PkgPath(), "fakepod") || strings.Contains(v.Type().PkgPath(), "testkit") {
			return
		}
		var content string
		switch v.Kind() {
		case reflect.String:
			content = v.String()
		case reflect.Pointer:
			if at := (place{v.Pointer(), v.Type()}); !seen[at] {
				seen[at] = true
				walk(v.Elem(), path)
			}
		case reflect.Interface:
			walk(v.Elem(), path)
		case reflect.Struct:
			if v.Type().PkgPath() == "sync/atomic" && strings.HasPrefix(v.Type().Name(), "Pointer[") {
				walk(reflect.NewAt(v.Type().Field(0).Type.Elem().Elem(), v.FieldByName("v").UnsafePointer()), path)
			}
			for field, value := range v.Fields() {
				walk(value, path+"."+field.Name)
			}
		case reflect.Map:
			for key, value := range v.Seq2() {
				walk(key, path+"[key]")
				walk(value, path+"[]")
			}
		case reflect.Slice, reflect.Array:
			if v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 {
				plain, _ := io.ReadAll(flate.NewReader(bytes.NewReader(v.Bytes())))
				content = string(v.Bytes()) + string(plain)
				break
			}
			for i := range v.Len() {
				walk(v.Index(i), path+"[]")
			}
		}
		if strings.Contains(content, text) {
			paths = append(paths, path)
		}
	}
	walk(reflect.ValueOf(client), "client")
	return paths
}
