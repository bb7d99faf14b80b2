package podtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// ask sends a request for two purposes, and returns it with a use that it covers.
func ask(t *testing.T, pod *Pod, client *consent.Client) (*consent.Pending, consent.Use) {
	t.Helper()
	request, err := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision, vocab.Marketing).Holding(vocab.DataHealth).Build()
	if err != nil {
		t.Fatal(err)
	}
	pending, err := client.Ask(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	return pending, consent.Use{Resource: pod.Put("health/steps.txt", "8042"), Purpose: vocab.ServiceProvision}
}

// onBothServers runs test on a Pod from New, and on one from At. The server
// behind At is a fake too, which At knows only by its URL.
func onBothServers(t *testing.T, test func(*testing.T, *Pod)) {
	t.Run("New", func(t *testing.T) { test(t, New(t)) })
	t.Run("At", func(t *testing.T) { test(t, At(t, startServer(t).URL())) })
}

func TestGrantNarrowsAndRefuseRefuses(t *testing.T) {
	onBothServers(t, func(t *testing.T, pod *Pod) {
		client := pod.Client(consent.Config{})
		first, use := ask(t, pod, client)
		second, _ := ask(t, pod, client)
		if id := pod.Refuse(); id != first.ID {
			t.Errorf("refused %s, want the oldest", id)
		}
		if pending, _ := client.Pending(t.Context()); len(pending) != 1 || pending[0].ID != second.ID {
			t.Errorf("after Refuse, the client waits for %v", pending)
		}
		pod.Grant(func(t *vocab.Terms) { t.Purposes = []vocab.Purpose{vocab.ServiceProvision} })
		if err := client.Check(t.Context(), use); err != nil {
			t.Error(err)
		}
		use.Purpose = vocab.Marketing
		if !errors.Is(client.Check(t.Context(), use), consent.ErrDenied) {
			t.Error("the grant was not narrowed")
		}
	})
}

func TestWithdrawReturnsAfterTheHandlerWhateverTheFault(t *testing.T) {
	for name, fault := range map[string]func(*Pod){
		"none":            func(*Pod) {},
		"dropped sockets": (*Pod).DropSockets,
		"no push":         func(p *Pod) { p.SetPush(false) },
		"an outage":       func(p *Pod) { p.SetOffline(true); p.Advance(time.Hour); p.SetOffline(false) },
		"a year later":    func(p *Pod) { p.Advance(365 * 24 * time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			onBothServers(t, func(t *testing.T, pod *Pod) {
				handled := make(chan revoke.Event, 1)
				client := pod.Client(consent.Config{OnRevoke: func(_ context.Context, e revoke.Event) error {
					handled <- e
					return nil
				}})
				_, use := ask(t, pod, client)
				id := pod.Grant()
				fault(pod)
				resp, err := client.HTTP(use.Purpose).Get(use.Resource)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				if body, _ := io.ReadAll(resp.Body); resp.StatusCode != http.StatusOK || string(body) != "8042" {
					t.Errorf("reading gives %s %q", resp.Status, body)
				}
				pod.Withdraw(id)
				if len(handled) != 1 || !errors.Is(client.Check(t.Context(), use), consent.ErrDenied) {
					t.Error("Withdraw returned before the client had dealt with it")
				}
			})
		})
	}
}

func TestOfflinePodMakesAStaleCheckUnavailable(t *testing.T) {
	onBothServers(t, func(t *testing.T, pod *Pod) {
		client := pod.Client(consent.Config{})
		_, use := ask(t, pod, client)
		pod.Grant()
		pod.SetOffline(true)
		pod.Advance(time.Minute)
		if err := client.Check(t.Context(), use); !errors.Is(err, consent.ErrUnavailable) {
			t.Errorf("got %v", err)
		}
	})
}

func TestSaysWhatItWaitedFor(t *testing.T) {
	pod := Start()
	defer pod.Close()
	ask(t, pod, pod.Client(consent.Config{OnRevoke: func(context.Context, revoke.Event) error { return errors.New("no") }}))
	id := pod.Grant()
	pod.env.waitTimeout = 0
	wantFailure(t, "does its handler succeed?", func() { pod.Withdraw(id) })
}

// wantFailure checks that f, which uses a Pod that panics on failure, fails
// with a message that contains want.
func wantFailure(t *testing.T, want string, f func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if failure := fmt.Sprint(recover()); !strings.Contains(failure, want) {
			t.Errorf("the failure is %q, want one with %q", failure, want)
		}
	}()
	f()
}
