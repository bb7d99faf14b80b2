package podtest

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/vocab"
)

func TestANewcomerHasOnlyAnAccountAndDocuments(t *testing.T) {
	onBothServers(t, func(t *testing.T, pod *Pod) {
		webID, email, password := pod.Newcomer("carol", map[string]string{"health/steps.txt": "8000"})
		steps := strings.TrimSuffix(webID, "profile/card#me") + "health/steps.txt"

		request, err := consent.NewRequest(webID).Read(steps).For(vocab.ServiceProvision).Build()
		pod.env.must(err)
		if _, err := pod.Client(consent.Config{}).Ask(t.Context(), request); !errors.Is(err, consent.ErrNotSetUp) {
			t.Errorf("asking gives %v, want ErrNotSetUp", err)
		}

		client, err := pod.env.server.clientFor(webID)
		pod.env.must(err)
		document, err := client.HTTP(nil).Get(steps)
		pod.env.must(err)
		defer document.Body.Close()
		if content, err := io.ReadAll(document.Body); err != nil || string(content) != "8000" {
			t.Errorf("the document holds %q (%v), want 8000", content, err)
		}

		server, _, _ := strings.Cut(webID, "carol")
		login, err := http.Post(server+".account/login/password/", "application/json", strings.NewReader(`{"email":"`+email+`","password":"`+password+`"}`))
		pod.env.must(err)
		defer login.Body.Close()
		if login.StatusCode != http.StatusOK {
			t.Errorf("logging in with the password gives %s", login.Status)
		}
	})
}
