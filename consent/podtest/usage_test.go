package podtest_test

import (
	"errors"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

func TestWithdrawalStopsUse(t *testing.T) {
	pod := podtest.New(t)
	client := pod.Client(consent.Config{})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := client.Ask(t.Context(), request); err != nil {
		t.Fatal(err)
	}
	pod.Withdraw(pod.Grant())

	use := consent.Use{Subject: pod.Subject(), Resource: pod.URL("health/steps.txt"), Purpose: vocab.ServiceProvision}
	if err := client.Check(t.Context(), use); !errors.Is(err, consent.ErrDenied) {
		t.Errorf("got %v, want a denial", err)
	}
}
