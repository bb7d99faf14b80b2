// Quickstart tells the whole story of one consent: an application asks, the
// person grants, the application reads, and the person withdraws.
//
//	go run ./examples/quickstart                                # on a fake Pod
//	go run ./examples/quickstart -poll                          # with no push
//	go run ./examples/quickstart -server http://localhost:3000  # on Community Solid Server
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func main() {
	server := flag.String("server", "", "`URL` of a Community Solid Server, where throwaway accounts are made (default: a fake Pod)")
	poll := flag.Bool("poll", false, "turn push off, so that the withdrawal is found by polling")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(os.Stdout, *server, *poll); err != nil {
		fmt.Fprintln(os.Stderr, "quickstart:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, server string, poll bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	w, err := newWorld(ctx, server)
	if err != nil {
		return err
	}
	defer w.close()
	say := func(step, format string, args ...any) {
		fmt.Fprintf(out, "%-13s"+format+"\n", append([]any{step}, args...)...)
	}

	// The person's side and the application's side each set up their own Pod.
	alice, err := owner.New(ctx, owner.Config{WebID: w.alice.webID, Login: w.alice.login, Key: w.alice.key, AllowHosts: w.hosts})
	if err != nil {
		return err
	}
	defer alice.Close()
	erased := make(chan revoke.Event, 1)
	cfg := consent.Config{
		WebID: w.app.webID, Login: w.app.login, Key: w.app.key, AllowHosts: w.hosts,
		OnRevoke: func(_ context.Context, e revoke.Event) error {
			erased <- e // a real application erases its copy here
			return nil
		},
	}
	how := "push"
	if cfg.PollInterval = time.Hour; poll { // an hour shows that push alone does it
		how, cfg.NoPush, cfg.PollInterval = "polling", true, 200*time.Millisecond
	}
	client, err := consent.NewClient(ctx, cfg)
	if err != nil {
		return err
	}
	defer client.Close()

	request, err := consent.NewRequest(w.alice.webID).Read(dataPath).For(vocab.ServiceProvision).Until(time.Now().AddDate(0, 1, 0)).Build()
	if err != nil {
		return err
	}
	pending, err := client.Ask(ctx, request)
	if err != nil {
		return err
	}
	url := pending.Terms.Resources[0]
	say("asked", "the app wants to read %s for service provision", url)

	requests, err := alice.Requests(ctx)
	if err != nil || len(requests) != 1 {
		return errors.Join(fmt.Errorf("the inbox has %d requests, not one", len(requests)), err)
	}
	if _, err := alice.Grant(ctx, requests[0].ID, requests[0].Terms); err != nil {
		return err
	}
	say("granted", "Alice gave consent %s", requests[0].ID)

	// Wait has verified the receipt. Anyone else can too, from Alice's profile.
	granted, err := pending.Wait(ctx)
	if err != nil {
		return err
	}
	verifier := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: w.hosts})
	defer verifier.Close()
	signed, err := verifier.Verify(ctx, granted.Receipt)
	if err != nil {
		return err
	}
	say("verified", "the receipt is signed by %s", signed.Terms.Subject)

	status, body, err := get(ctx, client.HTTP(vocab.ServiceProvision), url)
	if err != nil || status != http.StatusOK {
		return errors.Join(fmt.Errorf("reading %s gave status %d", url, status), err)
	}
	say("allowed", "the app read %s", body)

	err = client.Check(ctx, consent.Use{Resource: url, Purpose: vocab.Marketing})
	if !errors.Is(err, consent.ErrDenied) {
		return errors.Join(errors.New("marketing was not denied"), err)
	}
	say("denied", "%v", err)

	if _, err := alice.Withdraw(ctx, granted.ID); err != nil {
		return err
	}
	select {
	case e := <-erased:
		say(string(e.Cause), "Alice took it back; the app heard by %s and ran its handler", how)
	case <-ctx.Done():
		return errors.New("the handler did not run")
	}
	if err := awaitAcknowledgement(ctx, alice, granted.ID); err != nil {
		return err
	}
	say("acknowledged", "Alice has the app's signed word that it has stopped")

	if _, _, err = get(ctx, client.HTTP(vocab.ServiceProvision), url); !errors.Is(err, consent.ErrDenied) {
		return errors.Join(errors.New("the client did not refuse the read"), err)
	}
	if status, _, err = get(ctx, w.app.unchecked(), url); status != http.StatusForbidden {
		return errors.Join(fmt.Errorf("the server answered %d, not 403", status), err)
	}
	say("refused", "the client stops the next read, and with no client the server answers %d", status)
	return nil
}

func awaitAcknowledgement(ctx context.Context, alice *owner.Owner, id string) error {
	for {
		c, err := alice.Consent(ctx, id)
		if err != nil || c.Recipients[0].State == owner.Acknowledged {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func get(ctx context.Context, hc *http.Client, url string) (status int, body []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, nil, err
	}
	resp, err := hc.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}
