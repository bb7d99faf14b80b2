package consent_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

// enrol has a person let the client read health/, and returns the consent's ID.
func enrol(client *consent.Client, person *podtest.Pod) string {
	request, _ := consent.NewRequest(person.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := client.Ask(context.Background(), request); err != nil {
		log.Fatal(err)
	}
	return person.Grant()
}

func ExampleClient_CheckAll() {
	pod := podtest.Start()
	defer pod.Close()
	client, alice, bob := pod.Client(consent.Config{}), pod.Person("alice"), pod.Person("bob")
	id := enrol(client, alice)
	bob.Withdraw(enrol(client, bob))
	uses := []consent.Use{
		{Subject: alice.Subject(), Resource: alice.URL("health/steps.txt"), Purpose: vocab.ServiceProvision},
		{Subject: bob.Subject(), Resource: bob.URL("health/steps.txt"), Purpose: vocab.ServiceProvision},
	}

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for i, d := range client.CheckAll(ctx, uses) {
		switch err := d.Err(); {
		case err == nil:
			fmt.Println(i, "is allowed by Alice's consent:", d.ConsentID() == id)
		case errors.Is(err, consent.ErrDenied):
			fmt.Println(i, "is denied")
		default:
			fmt.Println(i, "must wait for the next run")
		}
	}
	// Output:
	// 0 is allowed by Alice's consent: true
	// 1 is denied
}

func ExampleClient_Guard() {
	pod := podtest.Start()
	defer pod.Close()
	client, alice := pod.Client(consent.Config{}), pod.Person("alice")
	enrol(client, alice)
	copies := map[string]string{alice.URL("health/steps.txt"): "8042"}
	var visitor string
	loggedIn := func(*http.Request) string { return visitor } // stands in for a session store

	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		use, _ := consent.GuardedUse(r.Context())
		fmt.Fprintln(w, copies[use.Resource])
	})
	handler := client.Guard(show, consent.GuardConfig{
		Use: func(r *http.Request) (consent.Use, error) {
			return consent.Use{Subject: loggedIn(r), Resource: r.FormValue("source"), Purpose: vocab.ServiceProvision}, nil
		},
	})

	for _, visitor = range []string{alice.Subject(), pod.Person("bob").Subject(), ""} {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/?source="+alice.URL("health/steps.txt"), nil))
		fmt.Print(w.Code, " ", w.Body)
	}
	// Output:
	// 200 8042
	// 403 No consent of yours allows this.
	// 401 Log in first.
}

func ExampleClient_FS() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	pod.Put("health/steps.txt", "8042")
	pod.Put("health/sleep/may.txt", "7.5")
	pod.Put("diary.txt", "private")
	client := pod.Client(consent.Config{})
	id := enrol(client, pod)

	files, err := client.FS(ctx, id, vocab.ServiceProvision)
	if err != nil {
		log.Fatal(err)
	}
	err = fs.WalkDir(files, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := files.ReadFile(name)
		fmt.Printf("%s: %s\n", name, data)
		return err
	})
	if err != nil {
		log.Fatal(err)
	}

	pod.Withdraw(id)
	_, err = files.ReadFile("health/steps.txt")
	fmt.Println(errors.Is(err, consent.ErrDenied), errors.Is(err, fs.ErrPermission))
	// Output:
	// health/sleep/may.txt: 7.5
	// health/steps.txt: 8042
	// true true
}
