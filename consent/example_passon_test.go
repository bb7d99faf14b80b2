package consent_test

import (
	"context"
	"fmt"
	"log"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

func ExampleClient_PassOn() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()

	// The lab's program opts in to what the study passes on.
	studyID, labConfig := pod.Config("app").WebID, pod.Config("lab")
	labConfig.AcceptDelegation = func(from string, _ vocab.Terms) bool { return from == studyID }
	labConfig.OnGrant = func(ctx context.Context, lab *consent.Client, c consent.Consent) error {
		err := lab.Check(ctx, consent.Use{Subject: c.Terms.Subject, Resource: c.Terms.Resources[0], Purpose: vocab.AcademicResearch})
		fmt.Println("the lab may start:", err == nil)
		return err
	}
	lab := pod.Client(labConfig)

	// The study passes each consent on as it is granted.
	study := pod.Client(consent.Config{OnGrant: func(ctx context.Context, study *consent.Client, c consent.Consent) error {
		terms := c.Terms
		terms.Controller, terms.Delegation = labConfig.WebID, vocab.Delegation{}
		_, err := study.PassOn(ctx, c.ID, terms)
		return err
	}})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.AcademicResearch).Delegable(1, labConfig.WebID).Build()
	if _, err := study.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	pod.Grant()
	pod.Admit(lab)
	pod.Settle(lab)
	// Output: the lab may start: true
}
