// Study is the backend of a research study with several participants, and of its lab.
// It shows what follows the first grant: one enrolment that reads health/ and adds to
// results/, a nightly batch, a guarded page, passing consents on, retention, renewal
// ahead of expiry, and erasure by consent. All that concerns consent is in consent.go.
//
//	go run ./examples/study                                # on a fake Pod
//	go run ./examples/study -server http://localhost:3000  # on Community Solid Server
//
// This file plays the sample participants, and moves the clock. A real study also needs
// a durable consent.Config.Store and a database: see examples/webapp.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"time"

	"github.com/solid-dco/dco/consent/podtest"
)

func main() {
	server := flag.String("server", "", "`URL` of a Community Solid Server, where throwaway accounts are made (default: a fake Pod)")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	var pod *podtest.Pod
	if *server == "" {
		pod = podtest.Start()
	} else {
		pod = podtest.At(nil, *server)
	}
	err := run(context.Background(), os.Stdout, pod)
	pod.Close()
	if err != nil {
		fmt.Fprintln(os.Stderr, "study:", err)
		os.Exit(1)
	}
}

// A demo is the study and the lab, on one server with their participants.
type demo struct {
	pod   *podtest.Pod
	study *study
	lab   *lab
}

func newDemo(pod *podtest.Pod) *demo {
	studyConfig, labConfig := pod.Config("study"), pod.Config("lab")
	l := &lab{table: newTable(pod.Now), studyID: studyConfig.WebID}
	l.client = pod.Client(l.configure(labConfig))
	s := &study{table: newTable(pod.Now), labID: labConfig.WebID}
	s.client = pod.Client(s.configure(studyConfig))
	return &demo{pod, s, l}
}

func run(ctx context.Context, out io.Writer, pod *podtest.Pod) error {
	d := newDemo(pod)
	printStep := func(step, format string, args ...any) {
		fmt.Fprintf(out, "%-11s%-72s  copies: study %d, lab %d\n", step, fmt.Sprintf(format, args...), len(d.study.all()), len(d.lab.all()))
	}
	nightly := func() error {
		sent, err := d.study.nightly(ctx)
		printStep("nightly", "totals added to results/: %d", sent)
		return err
	}

	alice, bob, carol := d.person("alice", "8042"), d.person("bob", "5310"), d.person("carol", "12007")
	for _, person := range []*podtest.Pod{alice, bob, carol} {
		if err := d.study.enrol(ctx, person.Subject()); err != nil {
			return err
		}
	}
	d.grant(alice)
	bobs, carols := d.grant(bob), d.grant(carol)
	printStep("enrolled", "Alice, Bob and Carol said yes, and the lab received their consents")
	if err := nightly(); err != nil {
		return err
	}
	printStep("guarded", "Alice's page answers her with %d, Bob with %d, and a stranger with %d",
		d.visit(alice.Subject(), alice).Code, d.visit(bob.Subject(), alice).Code, d.visit("", alice).Code)

	bob.Withdraw(bobs)
	printStep("withdrawn", "Bob took his consent back")
	if err := d.study.dismiss(ctx, carol.Subject()); err != nil {
		return err
	}
	carol.Await(carols)
	printStep("given up", "the study let Carol go")

	pod.Advance(term - 5*day)
	if err := d.awaitCopies(0, 0); err != nil {
		return err
	}
	printStep("retention", "85 days have passed, and no copy may be older than 30")
	if err := nightly(); err != nil {
		return err
	}
	renewal := d.grant(alice)
	printStep("renewed", "the study asked ahead of the expiry, and Alice said yes")
	alice.Withdraw(renewal)
	printStep("withdrawn", "Alice took the renewal back, and with it the consent that it replaced")
	return nil
}

// What is in a sample person's Pod.
const (
	stepsPath    = "health/steps.txt"
	aboutResults = "What studies have found"
)

func (d *demo) person(name, steps string) *podtest.Pod {
	person := d.pod.Person(name)
	person.Put(stepsPath, steps)
	person.Put("results/about.txt", aboutResults)
	return person
}

// grant has a person say yes to their oldest request, and waits for the lab to have read.
func (d *demo) grant(person *podtest.Pod) string {
	id := person.Grant()
	d.pod.Settle(d.study.client)
	person.Admit(d.lab.client)
	d.pod.Settle(d.lab.client)
	return id
}

// visit asks the study for a person's steps, logged in as webID.
func (d *demo) visit(webID string, person *podtest.Pod) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/?source="+url.QueryEscape(person.URL(stepsPath)), nil)
	d.study.guard(func(*http.Request) string { return webID }).ServeHTTP(w, r)
	return w
}

// awaitCopies waits until the study and the lab are down to so many copies. After a jump
// of the clock, a client takes a moment to find what has fallen due.
func (d *demo) awaitCopies(study, lab int) error {
	deadline := time.Now().Add(time.Minute)
	for len(d.study.all()) > study || len(d.lab.all()) > lab {
		if time.Now().After(deadline) {
			return errors.New("old copies were not erased")
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil
}
