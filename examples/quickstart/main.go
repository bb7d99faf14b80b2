// Quickstart shows the whole life of one consent: an application asks, the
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
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const dataPath = "health/fitness.ttl"

func main() {
	server := flag.String("server", "", "`URL` of a Community Solid Server, where throwaway accounts are made (default: a fake Pod)")
	poll := flag.Bool("poll", false, "turn push off, so that the withdrawal is found by polling")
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
	err := run(os.Stdout, pod, *poll)
	pod.Close()
	if err != nil {
		fmt.Fprintln(os.Stderr, "quickstart:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, pod *podtest.Pod, poll bool) error {
	printStep := func(step, format string, args ...any) {
		fmt.Fprintf(out, "%-13s%s\n", step, fmt.Sprintf(format, args...))
	}

	// podtest makes throwaway accounts. In real life Alice and the application
	// bring their own WebIDs, credentials and keys.
	alice, cfg := pod.Person("alice"), pod.Config("app")
	url := alice.Put(dataPath, `<#today> <https://example.org/steps> 8042 .`)

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	ended := make(chan revoke.Event, 1)
	cfg.OnRevoke = func(_ context.Context, e revoke.Event) error {
		ended <- e // a real application erases its copy here
		return nil
	}
	delivery := "push"
	cfg.PollInterval = time.Hour // so that only push can deliver the withdrawal
	if poll {
		delivery, cfg.NoPush, cfg.PollInterval = "polling", true, 200*time.Millisecond
	}
	client, err := consent.NewClient(ctx, cfg)
	if err != nil {
		return err
	}
	defer client.Close()

	request, err := consent.NewRequest(alice.Subject()).Read(dataPath).For(vocab.ServiceProvision).Until(time.Now().AddDate(0, 1, 0)).Build()
	if err != nil {
		return err
	}
	pending, err := client.Ask(ctx, request)
	if err != nil {
		return err
	}
	printStep("asked", "the app wants to read %s for service provision", url)

	// Alice's dashboard would make the calls on her Owner.
	received := alice.Request()
	if _, err := alice.Owner().Grant(ctx, received.ID, received.Terms); err != nil {
		return err
	}
	printStep("granted", "Alice gave consent %s", received.ID)

	// Wait has verified the receipt. Anyone else can too, from Alice's profile.
	granted, err := pending.Wait(ctx)
	if err != nil {
		return err
	}
	verifier := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: cfg.AllowHosts})
	defer verifier.Close()
	signed, err := verifier.Verify(ctx, granted.Receipt)
	if err != nil {
		return err
	}
	printStep("verified", "the receipt is signed by %s", signed.Terms.Subject)

	status, body, err := get(ctx, client.HTTP(vocab.ServiceProvision), url)
	if err != nil || status != http.StatusOK {
		return errors.Join(fmt.Errorf("reading %s gave status %d", url, status), err)
	}
	printStep("allowed", "the app read %s", body)

	err = client.Check(ctx, consent.Use{Subject: alice.Subject(), Resource: url, Purpose: vocab.Marketing})
	if !errors.Is(err, consent.ErrDenied) {
		return errors.Join(errors.New("marketing was not denied"), err)
	}
	printStep("denied", "%v", err)

	if _, err := alice.Owner().Withdraw(ctx, granted.ID); err != nil {
		return err
	}
	select {
	case e := <-ended:
		printStep(string(e.Cause), "Alice took it back; the app heard by %s and ran its handler", delivery)
	case <-ctx.Done():
		return errors.New("the handler did not run")
	}
	alice.Await(granted.ID)
	printStep("acknowledged", "Alice has the app's signed word that it has stopped")

	_, _, err = get(ctx, client.HTTP(vocab.ServiceProvision), url)
	if !errors.Is(err, consent.ErrDenied) {
		return errors.Join(errors.New("the client did not refuse the read"), err)
	}
	// This client is logged in as the application, and checks no consent.
	unchecked := &http.Client{Transport: cfg.Login(cfg.WebID, cfg.Transport)}
	status, _, err = get(ctx, unchecked, url)
	if status != http.StatusForbidden {
		return errors.Join(fmt.Errorf("the server answered %d, not 403", status), err)
	}
	printStep("refused", "the client stops the next read, and with no client the server answers %d", status)
	return nil
}

func get(ctx context.Context, client *http.Client, url string) (status int, body []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, nil, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}
