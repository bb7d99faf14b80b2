package diagnosis

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// The server remembers a WebID's issuers for two minutes from its first request. So
// the account's first WebID writes the mistake for a second, which is yet to log in.
func TestAnIssuerWithNoFinalSlashIsNamed(t *testing.T) {
	server := rig.CSS(t, rig.WAC)
	session := &accountSession{}
	t.Cleanup(session.base.CloseIdleConnections)
	first, err := account.Throwaway(t.Context(), &http.Client{Transport: session}, server, "carol")
	must(t, err)
	profile := podurl.Document(first.WebID)

	client := podhttp.New(podhttp.Options{WebID: first.WebID, Login: consent.ClientCredentials(first.ClientID, first.ClientSecret), AllowHosts: localhost})
	defer client.Close()
	doc, err := client.Get(t.Context(), profile, "text/turtle")
	must(t, err)
	body := fmt.Appendf(doc.Body, "\n<#second> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s>.", strings.TrimSuffix(server, "/"))
	must(t, client.Put(t.Context(), profile, "text/turtle", body, podhttp.Precondition{}))

	second := session.addWebID(t, server, profile+"#second")
	wantErrors(t, `401.*the token's issuer is "`+regexp.QuoteMeta(server)+`".*final slash`, second, nil)
}

// accountSession is a transport that stays logged in to the account that is created
// through it.
type accountSession struct {
	base          http.Transport
	authorization string
}

func (s *accountSession) RoundTrip(req *http.Request) (*http.Response, error) {
	s.authorization = req.Header.Get("Authorization")
	return s.base.RoundTrip(req)
}

// addWebID links webID to the account, and makes credentials for it.
func (s *accountSession) addWebID(t *testing.T, server, webID string) account.Account {
	t.Helper()
	var reply struct {
		Controls struct {
			Account struct{ WebID, ClientCredentials string }
		}
		ID, Secret string
	}
	send := func(method, url string, body []byte) {
		req, err := http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body))
		must(t, err)
		req.Header = http.Header{"Authorization": {s.authorization}, "Accept": {"application/json"}}
		if body != nil {
			req.Header.Set("Content-Type", "application/json")
		}
		resp, err := s.base.RoundTrip(req)
		must(t, err)
		defer resp.Body.Close()
		if resp.StatusCode != http.StatusOK {
			t.Fatalf("%s %s: %s", method, url, resp.Status)
		}
		must(t, json.NewDecoder(resp.Body).Decode(&reply))
	}
	fields := fmt.Appendf(nil, `{"name": "second", "webId": %q}`, webID)
	send(http.MethodGet, server+".account/", nil)
	send(http.MethodPost, reply.Controls.Account.WebID, fields)
	send(http.MethodPost, reply.Controls.Account.ClientCredentials, fields)
	return account.Account{WebID: webID, ClientID: reply.ID, ClientSecret: reply.Secret}
}
