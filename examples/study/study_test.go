package main

import (
	"errors"
	"io/fs"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

// A fixture is the study after its first night, with Alice and Bob enrolled.
type fixture struct {
	*demo
	t            *testing.T
	alice, bob   *podtest.Pod
	alices, bobs string // their consents' IDs
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{demo: newDemo(podtest.New(t)), t: t}
	f.alice, f.bob = f.person("alice", "8000"), f.person("bob", "50")
	f.alice.Put("health/2026/may 1.txt", "42")
	f.alice.Put("diary.txt", "7")
	f.alices, f.bobs = f.grant(f.ask(f.alice)), f.grant(f.ask(f.bob))
	f.wantNightly(2)
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) ask(person *podtest.Pod) *podtest.Pod {
	f.t.Helper()
	f.must(f.study.enrol(f.t.Context(), person.Subject()))
	return person
}

func (f *fixture) wantNightly(totals int) {
	f.t.Helper()
	if sent, err := f.study.nightly(f.t.Context()); sent != totals || err != nil {
		f.t.Fatalf("the night sent %d totals (%v), want %d", sent, err, totals)
	}
}

// wantSteps checks the sum of the copies that the study holds, and the lab's. No two sets
// of the sample documents have the same sum.
func (f *fixture) wantSteps(study, lab int) {
	f.t.Helper()
	var got [2]int
	for i, t := range []*table{f.study.table, f.lab.table} {
		for _, r := range t.all() {
			got[i] += r.steps
		}
	}
	if got != [2]int{study, lab} {
		f.t.Errorf("the study and the lab hold %v steps, want [%d %d]", got, study, lab)
	}
}

// results returns what is in a person's results/, which they let a viewer read.
func (f *fixture) results(person *podtest.Pod) map[string]bool {
	f.t.Helper()
	viewer := f.pod.Client(f.pod.Config("viewer"))
	defer viewer.Close()
	f.must(ask(f.t.Context(), viewer, consent.NewRequest(person.Subject()).Read("results/").For(vocab.ServiceProvision)))
	files, err := viewer.FS(f.t.Context(), person.Grant(), vocab.ServiceProvision)
	f.must(err)
	names, err := fs.Glob(files, "results/*")
	f.must(err)
	texts := map[string]bool{}
	for _, name := range names {
		text, err := files.ReadFile(name)
		f.must(err)
		texts[string(text)] = true
	}
	delete(texts, aboutResults)
	return texts
}

func TestEachPersonGetsTheirOwnTotal(t *testing.T) {
	f := newFixture(t)
	f.wantSteps(8092, 8092)
	for person, want := range map[*podtest.Pod]string{f.alice: "8042 steps", f.bob: "50 steps"} {
		if diff := cmp.Diff(map[string]bool{want: true}, f.results(person)); diff != "" {
			t.Errorf("the results of %s (-want +got):\n%s", person.Subject(), diff)
		}
	}
}

func TestNoModeGoesFurtherThanWasAsked(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct {
		client *consent.Client
		path   string
		mode   vocab.Mode
	}{{f.study.client, "results/", vocab.Read}, {f.study.client, "health/", vocab.Append}, {f.lab.client, "results/", vocab.Append}} {
		use := useOf(reading{subject: f.alice.Subject(), source: f.alice.URL(c.path)})
		use.Mode = c.mode
		if err := c.client.Check(t.Context(), use); !errors.Is(err, consent.ErrDenied) {
			t.Errorf("to %v %s gives %v", c.mode, c.path, err)
		}
	}
}

func TestAPersonCanRefuseOrLeaveTheLabOut(t *testing.T) {
	f := newFixture(t)
	f.ask(f.person("carol", "100000")).Refuse()
	f.ask(f.person("dan", "200000")).Grant(func(t *vocab.Terms) { t.Delegation = vocab.Delegation{} })
	f.pod.Settle(f.study.client)
	f.wantNightly(3)
	f.wantSteps(208092, 8092)
}

func TestAPersonCanGrantHalfOfTheEnrolment(t *testing.T) {
	f := newFixture(t)
	carol, dan := f.person("carol", "100000"), f.person("dan", "200000")
	f.ask(carol).Grant(func(t *vocab.Terms) { t.Resources = []string{carol.URL("results/")} })
	f.ask(dan).Grant(func(t *vocab.Terms) { t.Resources = []string{dan.URL("health/")} })
	f.pod.Settle(f.study.client)
	dan.Admit(f.lab.client)
	f.pod.Settle(f.lab.client)
	f.wantNightly(2)
	f.wantSteps(208092, 208092)
}

func TestAWithdrawalErasesOnePersonEverywhere(t *testing.T) {
	f := newFixture(t)
	f.alice.Withdraw(f.alices)
	f.wantSteps(50, 50)
	f.wantNightly(1)

	f.study.save(reading{source: f.alice.URL(stepsPath), consentID: f.alices, steps: 8000}) // read just before the withdrawal
	f.wantSteps(50, 50)
}

func TestErasureIsByConsent(t *testing.T) {
	f := newFixture(t)
	f.must(ask(t.Context(), f.study.client, consent.NewRequest(f.alice.Subject()).Read("diary.txt").For(purpose)))
	f.alice.Grant()
	f.wantNightly(2)
	f.alice.Withdraw(f.alices)
	f.wantSteps(57, 50)
}

func TestTheStudyCanLetSomeoneGo(t *testing.T) {
	f := newFixture(t)
	f.must(f.study.dismiss(t.Context(), f.bob.Subject()))
	f.bob.Await(f.bobs)
	f.wantSteps(8042, 8042)
	f.wantNightly(1)
}

func TestAnOutageSendsNothingAndErasesNothing(t *testing.T) {
	f := newFixture(t)
	f.pod.SetOffline(true)
	f.pod.Advance(day)
	if sent, err := f.study.nightly(t.Context()); sent != 0 || !errors.Is(err, consent.ErrUnavailable) {
		t.Errorf("the night sent %d totals, with the error %v", sent, err)
	}
	if got := f.visit(f.alice.Subject(), f.alice).Code; got != http.StatusServiceUnavailable {
		t.Errorf("her page has the status %d", got)
	}
	f.wantSteps(8092, 8092)
}

func TestOnlyThePersonSeesTheirSteps(t *testing.T) {
	f := newFixture(t)
	for visitor, status := range map[string]int{f.alice.Subject(): http.StatusOK, f.bob.Subject(): http.StatusForbidden, "": http.StatusUnauthorized} {
		got := f.visit(visitor, f.alice)
		if got.Code != status || strings.Contains(got.Body.String(), "8000") != (status == http.StatusOK) {
			t.Errorf("%q gets %d %q, want the status %d", visitor, got.Code, got.Body, status)
		}
	}
}

func TestRetentionErasesOnlyOldCopies(t *testing.T) {
	f := newFixture(t)
	f.pod.Advance(20 * day)
	f.bob.Put(stepsPath, "no number") // so his copy is not refreshed
	f.wantNightly(2)
	f.pod.Advance(10 * day)
	f.must(f.awaitCopies(2, 0))
	f.wantSteps(8042, 0)
}

// nearExpiry goes to a night on which the study has asked for renewals, and the lab's
// first copies have gone.
func (f *fixture) nearExpiry() {
	f.t.Helper()
	f.pod.Advance(term - 5*day)
	f.must(f.awaitCopies(0, 0))
	f.wantNightly(2)
}

func TestOnePersonRenewsAndAnotherLetsItExpire(t *testing.T) {
	f := newFixture(t)
	f.nearExpiry()
	renewal := f.grant(f.alice)
	f.bob.Refuse()
	f.wantSteps(8092, 8042)

	f.pod.Advance(6 * day)
	f.bob.Await(f.bobs)
	f.wantSteps(8042, 8042)
	if got := f.visit(f.alice.Subject(), f.alice).Code; got != http.StatusOK {
		t.Errorf("after the renewal, her page has the status %d", got)
	}
	f.alice.Withdraw(renewal) // the study's copies are still tagged with her first consent
	f.wantSteps(0, 0)
}

func TestANarrowerRenewalErasesWhatItLeavesOut(t *testing.T) {
	f := newFixture(t)
	f.nearExpiry()
	f.alice.Grant(func(t *vocab.Terms) {
		t.Resources, t.Delegation = []string{f.alice.URL("health/2026/"), f.alice.URL("results/")}, vocab.Delegation{}
	})
	f.alice.Await(f.alices)
	f.wantSteps(92, 0)
	f.wantNightly(2)
}

func TestPrintsEveryStep(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	err := run(t.Context(), &out, podtest.New(t))
	steps := regexp.MustCompile(`^enrolled .*study 0, lab 3
nightly .*: 3 .*study 3, lab 3
guarded .* 200, .* 403, .* 401 .*
withdrawn .*study 2, lab 2
given up .*study 1, lab 1
retention .*study 0, lab 0
nightly .*: 1 .*study 1, lab 0
renewed .*study 1, lab 1
withdrawn .*study 0, lab 0
$`)
	if err != nil || !steps.MatchString(out.String()) {
		t.Errorf("%v\n%s", err, out.String())
	}
}
