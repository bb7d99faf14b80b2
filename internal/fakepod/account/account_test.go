package account_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
)

const server = "https://pod.example"

func newServer(t *testing.T) (*fakepod.Server, *http.Client) {
	s := fakepod.New(fakepod.Options{BaseURL: server})
	t.Cleanup(s.Close)
	return s, &http.Client{Transport: s.Transport()}
}

func TestCreate(t *testing.T) {
	_, client := newServer(t)
	a, err := account.Create(t.Context(), client, server, "alice")
	if err != nil {
		t.Fatal(err)
	}
	if a.Storage != server+"/alice/" || a.WebID != a.Storage+"profile/card#me" || a.ClientID == "" || a.ClientSecret == "" {
		t.Errorf("account = %+v", a)
	}
	if _, err := account.Create(t.Context(), client, server, "alice"); err == nil || !strings.Contains(err.Error(), "taken") {
		t.Errorf("a second Pod of the same name gave %v, want the server's reason", err)
	}
}

func TestFailureNamesItsCause(t *testing.T) {
	for _, c := range []struct {
		server, name string
		status       int
		body, want   string
	}{
		{"localhost:3000", "alice", 200, "", "must be a URL"},
		{server, "", 200, "", "name is empty"},
		{server, "alice", 404, "no such page", "is this a Community Solid Server?"},
		{server, "alice", 200, "<html>", "not a reply of the account API"},
		{server, "alice", 200, `{"controls":{}}`, "does not offer to create accounts"},
		{server, "alice", 200, `{"controls":{"account":{"create":"https://other.example/"}}}`, "outside its base URL"},
	} {
		s, client := newServer(t)
		s.Intercept(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})
		if _, err := account.Create(t.Context(), client, c.server, c.name); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("err = %v, want %q", err, c.want)
		}
	}
}
