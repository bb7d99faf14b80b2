package podtest

import (
	"errors"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
)

func TestEachPersonAnswersForThemselves(t *testing.T) {
	onBothServers(t, func(t *testing.T, alice *Pod) {
		bob, client := alice.Person("bob"), alice.Client(consent.Config{})
		_, useOfAlices := ask(t, alice, client)
		askedOfBob, useOfBobs := ask(t, bob, client)
		if id := bob.Grant(); id != askedOfBob.ID {
			t.Errorf("Bob granted %s, want the request to him", id)
		}
		if err := client.Check(t.Context(), useOfAlices); !errors.Is(err, consent.ErrDenied) {
			t.Errorf("before Alice answers, a use of her data gives %v", err)
		}
		alice.Grant()
		bob.Withdraw(askedOfBob.ID)
		if err := client.Check(t.Context(), useOfBobs); !errors.Is(err, consent.ErrDenied) {
			t.Errorf("after Bob withdraws, a use of his data gives %v", err)
		}
		if err := client.Check(t.Context(), useOfAlices); err != nil {
			t.Errorf("after Bob withdraws, a use of Alice's data gives %v", err)
		}
	})
}

func TestANameIsOnePerson(t *testing.T) {
	onBothServers(t, func(t *testing.T, pod *Pod) {
		bob := pod.Person("bob")
		if pod.Person("bob") != bob || bob.Person("bob") != bob || bob.Person("subject") != pod {
			t.Error("the same name gave another person")
		}
		nameOf := map[string]string{pod.Config("app").WebID: "the application", pod.Config("bob").WebID: "an application"}
		for _, name := range []string{"subject", "bob", "Bob", "app", "mary ann", "mary-ann", "../bob", "李", "王"} {
			webID := pod.Person(name).Subject()
			if other, taken := nameOf[webID]; taken {
				t.Errorf("%q has the WebID of %s", name, other)
			}
			nameOf[webID] = name
		}
	})
}

func TestAPersonNeedsAName(t *testing.T) {
	pod := Start()
	defer pod.Close()
	wantFailure(t, "is empty", func() { pod.Person("") })
}

func TestPeopleShareTheClockTheApplicationsAndTheFaults(t *testing.T) {
	onBothServers(t, func(t *testing.T, alice *Pod) {
		bob := alice.Person("bob")
		if got, want := bob.Config("clinic").WebID, alice.Config("clinic").WebID; got != want {
			t.Errorf("for Bob the application is %s, want %s", got, want)
		}
		client := bob.Client(consent.Config{})
		_, use := ask(t, alice, client)
		alice.Grant()
		bob.SetOffline(true)
		bob.Advance(time.Hour)
		if ahead := time.Until(alice.Now()); ahead < 59*time.Minute {
			t.Errorf("Alice's clock is %v ahead, want an hour", ahead)
		}
		if err := client.Check(t.Context(), use); !errors.Is(err, consent.ErrUnavailable) {
			t.Errorf("a use of Alice's data gives %v, want an outage", err)
		}
	})
}

func TestClosingOnePersonClosesAll(t *testing.T) {
	onBothServers(t, func(t *testing.T, alice *Pod) {
		alice.Person("bob").Close()
		if _, err := alice.Owner().Requests(t.Context()); err == nil {
			t.Error("Alice's Pod still answers")
		}
	})
}
