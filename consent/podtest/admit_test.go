package podtest_test

import (
	"errors"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

func TestAdmitActsForOnePersonHoweverTheChainArrives(t *testing.T) {
	ctx, alice := t.Context(), podtest.New(t)
	bob, labConfig := alice.Person("bob"), alice.Config("lab")
	labConfig.AcceptDelegation = func(_ string, terms vocab.Terms) bool { return terms.Subject == alice.Subject() }
	study, lab := alice.Client(consent.Config{}), alice.Client(labConfig)
	chains := map[*podtest.Pod][]byte{}
	for _, person := range []*podtest.Pod{alice, bob} {
		request, _ := consent.NewRequest(person.Subject()).Read("health/").For(vocab.AcademicResearch).Delegable(1).Build()
		pending, err := study.Ask(ctx, request)
		if err != nil {
			t.Fatal(err)
		}
		terms := pending.Terms
		terms.Controller, terms.Delegation = labConfig.WebID, vocab.Delegation{}
		chains[person], err = study.PassOn(ctx, person.Grant(), terms)
		if err != nil {
			t.Fatal(err)
		}
	}
	added, err := lab.Add(ctx, chains[bob])
	if err != nil {
		t.Fatal(err)
	}
	check := func(person *podtest.Pod) error {
		return lab.Check(ctx, consent.Use{Resource: person.URL("health/"), Purpose: vocab.AcademicResearch})
	}

	alice.Admit(lab)
	if err := check(alice); err != nil {
		t.Error(err)
	}
	if d, ok := errors.AsType[*vocab.Denial](check(bob)); !ok || d.Reason != vocab.ReasonNotAdmitted {
		t.Errorf("before Bob's side has admitted the lab, the denial is %v", d)
	}
	if id := bob.Admit(lab); id != added.ID || check(bob) != nil {
		t.Errorf("Admit = %s, want %s, and then the check gives %v", id, added.ID, check(bob))
	}
}
