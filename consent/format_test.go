package consent_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// fixtureTime is when the entries of version 1 were written.
var fixtureTime = time.Date(2026, 1, 15, 9, 0, 0, 0, time.UTC)

// callbacksKey is the key of the one entry that is no request or consent.
const callbacksKey = "dco.callbacks"

// fixtureEntries reads a fixture, whose lines are a key, a space and a value.
func fixtureEntries(t *testing.T, version int) (entries []consent.Entry) {
	t.Helper()
	data, err := os.ReadFile(fmt.Sprintf("testdata/v%d/entries.txt", version))
	if err != nil {
		t.Fatalf("each format version needs its fixture: %v", err)
	}
	for line := range bytes.Lines(data) {
		key, value, _ := bytes.Cut(line, []byte(" "))
		entries = append(entries, consent.Entry{Key: string(key), Value: value})
	}
	return entries
}

func TestVersion1EntriesOpenAndTheirWorkIsFinished(t *testing.T) {
	want, err := os.ReadFile("testdata/v1/outcomes.txt")
	if err != nil {
		t.Fatal(err)
	}
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		if diff := cmp.Diff(string(want), describeResumedEntries(t, env, fixtureEntries(t, 1))); diff != "" {
			t.Errorf("(-frozen +now):\n%s", diff)
		}
	})
}

// describeResumedEntries starts a client on the entries, and returns a report of the
// callbacks, acknowledgements and checks that follow from each.
func describeResumedEntries(t *testing.T, env *fixture.Env, entries []consent.Entry) string {
	ctx, store := t.Context(), consent.NewMemoryStore()
	env.Advance(time.Until(fixtureTime.AddDate(0, 0, 7)))
	for _, e := range entries {
		env.Must(store.Put(ctx, e))
	}
	alice := env.Party("alice")
	alice.Owner()

	var mu sync.Mutex
	facts := map[string][]string{}
	note := func(id, format string, args ...any) error {
		mu.Lock()
		defer mu.Unlock()
		facts[id] = append(facts[id], fmt.Sprintf(format, args...))
		return nil
	}
	client := env.Party("app").Client(func(c *consent.Config) {
		c.Store = store
		c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error { return note(c.ID, "OnGrant") }
		c.OnRefuse = func(_ context.Context, p *consent.Pending) error {
			return note(p.ID, "OnRefuse for %v", p.Terms.Resources)
		}
		c.OnRevoke = func(_ context.Context, e revoke.Event) error {
			return note(e.ID, "OnRevoke as %s for %v", e.Cause, e.Terms.Resources)
		}
	})
	synctest.Wait()
	if n := client.Stats().Unfinished; n != 0 {
		t.Errorf("%d entries are still owed work", n)
	}

	messages, err := alice.HTTP.List(ctx, alice.ConsentURL("inbox/"))
	env.Must(err)
	for _, child := range messages {
		doc, err := alice.HTTP.Get(ctx, child.URL, "*/*")
		env.Must(err)
		ack, err := message.Parse(doc.Body)
		env.Must(err)
		env.Must(note(ack.ID, "acknowledged as %s, naming %s", ack.Cause, ack.Record))
	}
	pending, err := client.Pending(ctx)
	env.Must(err)
	for _, p := range pending {
		env.Must(note(p.ID, "pending since %s for %v", p.Asked.Format(time.RFC3339), p.Terms.Resources))
	}
	consents, err := client.Consents(ctx)
	env.Must(err)
	for _, c := range consents {
		env.Must(note(c.ID, "granted at %s for %v", c.Granted.Format(time.RFC3339), c.Terms.Resources))
		if c.Ended != nil {
			env.Must(note(c.ID, "ended at %s as %s", c.Ended.At.Format(time.RFC3339), c.Ended.Cause))
		}
		// Every record says that it is active, so only the entry can deny.
		publishRecord(env, alice, c.Receipt)
		err := client.Check(ctx, consent.Use{Resource: c.Terms.Resources[0], Purpose: vocab.ServiceProvision})
		if denial, ok := errors.AsType[*vocab.Denial](err); ok {
			env.Must(note(c.ID, "denied as %s", denial.Reason))
		} else {
			env.Must(errors.Join(err, note(c.ID, "allowed")))
		}
	}

	var report strings.Builder
	for _, e := range entries {
		fmt.Fprintln(&report, e.Key, outlineEntry(t, e.Value))
		for _, fact := range facts[e.Key] {
			fmt.Fprintf(&report, "\t%s\n", fact)
		}
	}
	return report.String()
}

// publishRecord writes an active record for a receipt, which its holder may read.
func publishRecord(env *fixture.Env, subject *fixture.Party, receipt []byte) {
	chain, err := message.ParseChain(receipt)
	env.Must(err)
	root, ctx := chain.Root(), env.TB.Context()
	record := vocab.Record{IRI: root.Record + "#record", ID: root.ID, Request: root.Request, Terms: root.Terms, Status: vocab.Active, Granted: root.Time}
	body, err := record.Turtle()
	env.Must(err)
	env.Must(subject.HTTP.Put(ctx, root.Record, "text/turtle", body, podhttp.Precondition{}))
	share := accessrules.Share{Tag: root.ID, URL: root.Record, Agents: []string{chain.Leaf().Terms.Controller}, Modes: vocab.Read}
	env.Must(accessrules.New(subject.HTTP, subject.Storage, subject.WebID).Share(ctx, share))
}

// outlineEntry shows an entry with what differs from run to run left out. The
// signed messages in it have fixtures of their own.
func outlineEntry(t *testing.T, value []byte) string {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(value, &fields); err != nil {
		t.Fatal(err)
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		text := string(fields[name])
		switch {
		case slices.Contains(consent.OptionalFields, name):
			continue
		case name == "request" || name == "receipt" || name == "record" || name == "worker":
			text = text[:1] + "…" + text[len(text)-1:]
		case name == "ending":
			text = "{" + outlineEntry(t, fields[name]) + "}"
		case json.Unmarshal(fields[name], new(time.Time)) == nil:
			text = "TIME"
		}
		parts = append(parts, name+":"+text)
	}
	return strings.Join(parts, " ")
}

func TestEntriesAreWrittenAsTheirVersionWasFrozen(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		outlines := func(entries []consent.Entry) (list []string) {
			for _, e := range entries {
				if e.Key != callbacksKey {
					list = append(list, outlineEntry(t, e.Value))
				}
			}
			slices.Sort(list)
			return slices.Compact(list)
		}
		written := writeEveryState(t, env, 1)
		var header struct{ Version int }
		env.Must(json.Unmarshal(written[0].Value, &header))
		if diff := cmp.Diff(outlines(fixtureEntries(t, header.Version)), outlines(written)); diff != "" {
			t.Errorf("a change of format needs a new version and a new fixture (-frozen +now):\n%s", diff)
		}
	})
}

// A recordingStore is a store that remembers every write.
type recordingStore struct {
	consent.Store
	mu      sync.Mutex
	written []consent.Entry
}

func (j *recordingStore) Put(ctx context.Context, e consent.Entry) error {
	err := j.Store.Put(ctx, e)
	if err == nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.written = append(j.written, e)
	}
	return err
}

// writeEveryState takes requests down every path, and returns all that the
// client stored. A fixture needs a key for each state, and so several rounds.
func writeEveryState(t *testing.T, env *fixture.Env, rounds int) []consent.Entry {
	ctx, store := t.Context(), &recordingStore{Store: consent.NewMemoryStore()}
	env.Advance(time.Until(fixtureTime))
	p := env.Pair(func(c *consent.Config) {
		c.Store, c.GoneAfter = store, time.Minute
		c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error { return nil }
		c.OnRefuse = func(context.Context, *consent.Pending) error { return nil }
	})
	partner := *p
	partner.Client = env.Party("partner").Client()
	documents := 0
	request := func() *consent.Builder {
		documents++
		return p.Request(fmt.Sprintf("notes/%d", documents))
	}
	afterOneSecond := func(id string) string {
		time.Sleep(time.Second)
		return id
	}
	for range rounds {
		env.Must(p.Ask(request()).Cancel(ctx))
		env.Must(p.Owner.Refuse(ctx, p.Ask(request()).ID))
		withdrawn := p.Withdraw(afterOneSecond(p.AskAndGrant(request()).ID))
		reminder, err := message.Sign(message.Message{
			Kind: message.Notice, ID: afterOneSecond(withdrawn.ID), Record: p.Alice.ConsentURL("records/" + withdrawn.ID), Cause: string(revoke.Withdrawn),
			Terms: vocab.Terms{Subject: p.Alice.WebID, Controller: p.App.WebID}, Time: env.Now(),
		}, p.Alice.Key)
		env.Must(err)
		_, err = p.Alice.HTTP.Post(ctx, p.App.ConsentURL("notices/"), "", "application/ld+json", reminder)
		env.Must(err)
		p.AskAndGrant(request().Until(env.Now().Add(time.Minute)))
		env.Must(p.Alice.HTTP.Delete(ctx, p.Alice.ConsentURL("records/"+afterOneSecond(p.AskAndGrant(request()).ID)), podhttp.Precondition{}))

		// The notice arrives, and the receipt never did.
		lost := p.Ask(request())
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/notices/") {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			next.ServeHTTP(w, r)
		})
		_, err = p.Owner.Grant(ctx, lost.ID, lost.Terms)
		env.Must(err)
		env.Fake.Intercept(nil)
		p.Withdraw(lost.ID)

		parent := partner.AskAndGrant(request().Delegable(1))
		terms := parent.Terms
		terms.Controller, terms.Delegation = p.App.WebID, vocab.Delegation{}
		chain, err := partner.Client.Delegate(ctx, parent.ID, terms)
		env.Must(err)
		_, err = p.Owner.Requests(ctx) // gives the recipient access
		env.Must(err)
		_, err = p.Client.Add(ctx, chain)
		env.Must(err)
	}
	time.Sleep(15 * time.Minute)
	env.Must(p.Client.Close())
	return store.written
}

func TestClientRefusesAnEntryOfALaterVersion(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		cfg := env.Party("app").Config()
		cfg.Store = consent.NewMemoryStore()
		env.Must(cfg.Store.Put(t.Context(), consent.Entry{Key: "CR-1", Value: []byte(`{"version":1000,"phase":"granted"}`)}))
		if _, err := consent.NewClient(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "CR-1 has format version 1000") {
			t.Errorf("got %v, want the entry and its version named", err)
		}
	})
}
