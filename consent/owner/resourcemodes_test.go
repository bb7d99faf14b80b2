package owner_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// An enrolmentPair has a file in each of health/, health/notes/ and results/.
type enrolmentPair struct{ *fixture.Pair }

func withEnrolmentPair(t *testing.T, run func(*testing.T, enrolmentPair)) {
	for name, acp := range map[string]bool{"WAC": false, "ACP": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := enrolmentPair{fixture.InMemory(t, fakepod.Options{ACP: acp}).Pair()}
				p.Alice.Put("health/notes/a")
				p.Alice.Put("results/a")
				run(t, p)
			})
		})
	}
}

// wantAccess checks which folders the server lets the application read (r) and add to (a).
func (p enrolmentPair) wantAccess(want string) {
	p.TB.Helper()
	var got []string
	for _, path := range []string{"health/", "health/notes/", "results/"} {
		_, readErr := p.App.HTTP.Head(p.TB.Context(), p.Alice.Storage+path)
		_, addErr := p.App.HTTP.Post(p.TB.Context(), p.Alice.Storage+path, "", "text/plain", []byte("x"))
		modes := ""
		for i, err := range []error{readErr, addErr} {
			if podhttp.Status(err) != http.StatusForbidden {
				p.Must(err)
				modes += "ra"[i : i+1]
			}
		}
		if modes != "" {
			got = append(got, path+":"+modes)
		}
	}
	if got := strings.Join(got, " "); got != want {
		p.TB.Errorf("the server allows %q, want %q", got, want)
	}
}

func TestConsentsWithResourceModesOverlap(t *testing.T) {
	withEnrolmentPair(t, func(_ *testing.T, p enrolmentPair) {
		first := p.AskAndGrant(p.Request("health/").Append("results/", "health/notes/"))
		p.wantAccess("health/:r health/notes/:ra results/:a")
		second := p.AskAndGrant(p.Request("results/").Append("health/"))
		p.wantAccess("health/:ra health/notes/:ra results/:ra")
		p.Withdraw(first.ID)
		p.wantAccess("health/:a health/notes/:a results/:r")
		p.Withdraw(second.ID)
		p.wantAccess("")
	})
}

func TestAWithdrawalClosesEachResourceInItsOwnModes(t *testing.T) {
	withEnrolmentPair(t, func(t *testing.T, p enrolmentPair) {
		c := p.AskAndGrant(p.Request("health/").Append("results/"))
		// The consent gave no reading there, so that is the person's own to take back.
		p.Must(othertools.New(p.Alice.HTTP).SetAgentAccess(t.Context(), p.Alice.Storage+"results/", p.App.WebID, othertools.Read|othertools.Append))
		left := p.Withdraw(c.ID).Recipients[0].Remaining
		if len(left) != 1 || left[0].Resource != p.Alice.Storage+"results/" || left[0].Modes != vocab.Read {
			t.Errorf("reported %+v", left)
		}
		p.wantAccess("results/:r")
		_, err := p.Owner.RemoveRemaining(t.Context(), c.ID)
		p.Must(err)
		p.wantAccess("")
	})
}

func TestAnEditedRecordNarrowsResourceModesAndNeverWidensThem(t *testing.T) {
	withEnrolmentPair(t, func(t *testing.T, p enrolmentPair) {
		c := p.AskAndGrant(p.Request("health/").Append("results/"))
		held, err := p.Owner.Consent(t.Context(), c.ID)
		p.Must(err)
		for _, edit := range []struct {
			modes map[string]vocab.Mode
			want  string
		}{
			{map[string]vocab.Mode{"health/": vocab.Read | vocab.Write, "results/": vocab.Read | vocab.Write}, "health/:r health/notes/:r results/:a"},
			{map[string]vocab.Mode{"health/": vocab.Append, "results/": vocab.Read}, ""},
			{map[string]vocab.Mode{"health/notes/": vocab.Read | vocab.Append, "results/": vocab.Append}, "health/notes/:r results/:a"},
			{map[string]vocab.Mode{"": vocab.Append}, "results/:a"},
			{map[string]vocab.Mode{"health/": vocab.Read, "results/": vocab.Append}, "health/:r health/notes/:r results/:a"},
		} {
			terms := &held.Record.Terms
			terms.Resources, terms.ResourceModes = nil, map[string]vocab.Mode{}
			for path, modes := range edit.modes {
				terms.Resources, terms.ResourceModes[p.Alice.Storage+path] = append(terms.Resources, p.Alice.Storage+path), modes
			}
			text, err := held.Record.Turtle()
			p.Must(err)
			p.Must(p.Alice.HTTP.Put(t.Context(), p.Alice.ConsentURL("records/"+c.ID), "text/turtle", text, podhttp.Precondition{}))
			p.Reconcile()
			p.wantAccess(edit.want)
			err = p.Client.CheckNow(t.Context(), vocab.Use{Resource: p.Alice.Storage + "results/", Purpose: vocab.ServiceProvision, Mode: vocab.Append})
			if (err == nil) != strings.Contains(edit.want, "results/:a") {
				t.Errorf("with %v in the record, adding to results/ gives %v", edit.modes, err)
			}
		}
	})
}

func TestResourceModesArePassedOnNoWider(t *testing.T) {
	withEnrolmentPair(t, func(t *testing.T, p enrolmentPair) {
		c := p.AskAndGrant(p.Request("health/").Append("results/").Delegable(1))
		lab, terms := p.Party("lab"), c.Terms
		terms.Controller, terms.Delegation = lab.WebID, vocab.Delegation{}
		crossed := terms
		crossed.Modes, crossed.ResourceModes = vocab.Read, nil
		_, err := p.Client.Delegate(t.Context(), c.ID, crossed)
		p.WantDenied(err, vocab.ReasonDelegation)

		terms.Resources = []string{p.Alice.Storage + "health/notes/", p.Alice.Storage + "results/"}
		_, err = p.Client.Delegate(t.Context(), c.ID, terms)
		p.Must(err)
		p.Reconcile()
		asLab := enrolmentPair{&fixture.Pair{Env: p.Env, Alice: p.Alice, App: lab}}
		asLab.wantAccess("health/notes/:r results/:a")
		p.Withdraw(c.ID)
		asLab.wantAccess("")
	})
}

func TestOnlyWhatCanBeChangedIsKeptFromTheProfile(t *testing.T) {
	withEnrolmentPair(t, func(t *testing.T, p enrolmentPair) {
		p.AskAndGrant(p.Request("/").Append("results/"))
		p.wantAccess("health/:r health/notes/:r results/:ra")
		pending := p.Ask(p.Request("health/").Append("profile/"))
		if _, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms); !strings.Contains(fmt.Sprint(err), "proves who the subject is") {
			t.Errorf("granting append on the profile's folder gives %v", err)
		}
	})
}

func TestARenewalIsComparedResourceByResource(t *testing.T) {
	withEnrolmentPair(t, func(t *testing.T, p enrolmentPair) {
		first := p.AskAndGrant(p.Request("health/").Append("results/"))
		wider := p.AskAndGrant(p.Request("health/", "results/").Append("results/").Replaces(first.ID))
		p.Reconcile()
		p.wantAccess("health/:r health/notes/:r results/:ra")
		time.Sleep(time.Minute)
		p.Must(p.Handled.None())

		// The same resources and the same modes, but it may no longer read health/.
		swapped := p.AskAndGrant(p.Request("results/").Append("health/").Replaces(wider.ID))
		p.Reconcile()
		p.wantAccess("health/:a health/notes/:a results/:r")
		p.WantDenied(p.Check(), vocab.ReasonMode)
		time.Sleep(time.Minute)
		if p.Handled.None() == nil {
			t.Error("the handler was not told of copies that are no longer covered")
		}
		p.Withdraw(swapped.ID)
		p.wantAccess("")
	})
}
