package gatetest

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/vocab"
)

const triple = "<#a> <#b> <#c> ."

func missingHeaders(t *testing.T, w world) {
	w.Read(w.shared, w.paper.Receipt).WantSuccess()
	w.Read(w.shared, nil).WantRefused(vocab.ReasonNoConsent)
	w.Do(Call{From: w.App.HTTP, Method: http.MethodHead, URL: w.shared}).WantRefused(vocab.ReasonNoConsent)
	w.Do(Call{From: w.App.HTTP, Method: http.MethodOptions, URL: w.shared}).WantRefused(vocab.ReasonNoConsent)
	w.Do(Call{URL: w.shared, Receipt: w.paper.Receipt}).WantRefused(gate.ReasonUnauthenticated)

	sign := w.Signer(w.App)
	for name, want := range map[string]vocab.Reason{
		gateheaders.Receipt: vocab.ReasonNoConsent, gateheaders.Purpose: vocab.ReasonInvalidUse,
		"Authorization": gate.ReasonUnauthenticated, "Dpop": gate.ReasonUnauthenticated,
	} {
		req := sign(Call{URL: w.shared, Receipt: w.paper.Receipt})
		req.Header.Del(name)
		Send(t, w.Transport, req).WantRefused(want)
	}
	req := sign(Call{URL: w.shared, Receipt: w.paper.Receipt})
	req.Header.Set("Authorization", strings.Replace(req.Header.Get("Authorization"), "DPoP", "Bearer", 1))
	Send(t, w.Transport, req).WantRefused(gate.ReasonUnauthenticated)
}

func wrongReceipts(t *testing.T, w world) {
	w.Do(Call{From: w.eve.HTTP, URL: w.shared, Receipt: w.paper.Receipt}).WantRefused(gate.ReasonRecipient)
	w.Read(w.secret, bytes.ReplaceAll(w.paper.Receipt, []byte(w.shared), []byte(w.secret))).WantRefused(gate.ReasonReceipt)
	for _, junk := range []string{"", "junk", "[]", "{}"} {
		w.Read(w.secret, []byte(junk)).WantRefused(gate.ReasonReceipt)
	}

	// Eve's key is in her profile, and her record is active, but the data is not hers.
	for id, url := range map[string]string{"document": w.secret, "storage": w.Alice.Storage, "server": w.Server} {
		terms := w.Terms(url)
		terms.Subject = w.eve.WebID
		w.Read(w.secret, w.Issue(w.eve, id, terms).Receipt).WantRefused(gate.ReasonReceipt)
	}
	inAlicesName := w.paper
	inAlicesName.Terms.Resources = []string{w.secret}
	w.Read(w.secret, inAlicesName.Sign(t, w.eve, time.Now())).WantRefused(gate.ReasonReceipt)

	// An active record does not stand in for another consent's.
	borrowed := w.paper
	borrowed.ID = "another"
	w.Read(w.shared, borrowed.Sign(t, w.Alice, time.Now())).WantRefused(gate.ReasonUnavailable)
}

func replay(t *testing.T, w world) {
	for _, call := range []*http.Request{
		w.Signer(w.App)(Call{URL: w.shared, Receipt: w.paper.Receipt}),
		w.Signer(w.Alice)(Call{URL: w.secret}),
	} {
		Send(t, w.Transport, call).WantSuccess()
		Send(t, w.Transport, call).WantRefused(gate.ReasonReplay)
	}
}

// spelled sends a signed call with its path written another way.
func (w world) spelled(req *http.Request, path string) Reply {
	w.TB.Helper()
	req.URL.Opaque = w.path(path)
	return Send(w.TB, w.Transport, req)
}

func (w world) path(inData string) string { return "/" + strings.TrimPrefix(w.data, w.Server) + inData }

func spellings(t *testing.T, w world) {
	sign, folder := w.Signer(w.App), w.Issue(w.Alice, "folder", w.Terms(w.data+"shared/")).Receipt
	asOwner, backend := w.Signer(w.Alice), TransportTo(t, w.Gated.Backend)
	for _, path := range []string{
		"secret", "/secret", "./secret", "%73ecret", "secret?/shared/x",
		"shared/../secret", "shared/%2e%2e/secret", "shared/.%2E/secret", "shared//../secret", `shared\..\secret`, `shared/x\..\..\secret`,
	} {
		// The server itself shows that the spelling names the secret.
		direct := asOwner(Call{URL: w.secret})
		direct.URL.Opaque = w.path(path)
		if a := Send(t, backend, direct).WantSuccess(); !strings.Contains(a.Body, Secret) {
			t.Errorf("%s is not the secret", path)
		}
		w.spelled(sign(Call{URL: w.secret, Receipt: folder}), path).WantRefused(vocab.ReasonResource)
		w.spelled(sign(Call{URL: w.shared, Receipt: folder}), path).WantRefused(gate.ReasonUnauthenticated)
	}
	for _, path := range []string{"shared//x", `shared\x`, "shared/./%78", "secret/../shared/x", "shared/x?q=1"} {
		w.spelled(sign(Call{URL: w.shared, Receipt: w.paper.Receipt}), path).WantSuccess()
	}
	odd := w.Alice.Put("data/~(")
	for _, path := range []string{"~(", "%7E%28", "%7e%28"} {
		w.spelled(sign(Call{URL: odd, Receipt: folder}), path).WantRefused(vocab.ReasonResource)
		w.spelled(asOwner(Call{URL: odd}), path).WantSuccess()
	}
	// These are other resources, so a consent to the document does not cover
	// them, and one to the container finds nothing there.
	for _, name := range []string{"X", "x/", "x%2f", "x%5C", "..%2Fsecret", "%252e%252e/secret", "%252F", "x;", "x:", "x+", "x$", "x%23", "%c3%a9"} {
		w.Read(w.data+"shared/"+name, w.paper.Receipt).WantRefused(vocab.ReasonResource)
		if a := w.Read(w.data+"shared/"+name, folder); a.Status < http.StatusBadRequest || a.Reason != "" {
			t.Errorf("%s gives %d %.200s, want an error from the server", name, a.Status, a.Body)
		}
	}
	w.Read(w.data+"shared%2Fx", folder).WantRefused(vocab.ReasonResource)
	w.spelled(sign(Call{URL: w.shared, Receipt: folder}), "shared/x#/../../secret").WantRefused(gate.ReasonUnauthenticated)
	w.spelled(sign(Call{URL: w.shared, Receipt: folder}), "shared/%ff").WantRefused(vocab.ReasonInvalidUse)
	if a := w.spelled(sign(Call{URL: w.shared, Receipt: folder}), "shared/%zz"); a.Status != http.StatusBadRequest {
		t.Errorf("a broken escape gives %d", a.Status)
	}
	// Nor does a path that starts among the open ones.
	for _, start := range []string{"../../.oidc/../", "../../.account/%2e%2e/", "../../.well-known/css/../../", `../profile/card\..\..\..\`} {
		path := start + strings.TrimPrefix(w.secret, w.Server)
		w.spelled(sign(Call{URL: w.secret}), path).WantRefused(vocab.ReasonNoConsent)
	}
}

func forwarding(t *testing.T, w world) {
	host, secret := w.Hosts()[0], "/"+strings.TrimPrefix(w.secret, w.Server)
	for name, value := range map[string]string{
		"Forwarded": "host=other.example;proto=https", "X-Forwarded-Host": "other.example", "X-Forwarded-Proto": "https",
		"X-Forwarded-Prefix": secret, "X-Original-Url": secret, "X-Http-Method-Override": "DELETE",
		"Connection": "X-Forwarded-Proto, X-Forwarded-Host", "Upgrade": "websocket", "Dco-Reason": "withdrawn",
	} {
		h := http.Header{name: {value}}
		w.Do(Call{From: w.App.HTTP, URL: w.shared, Receipt: w.paper.Receipt, Header: h}).WantSuccess()
		w.Do(Call{From: w.App.HTTP, URL: w.secret, Receipt: w.paper.Receipt, Header: h}).WantRefused(vocab.ReasonResource)
	}
	req := w.Signer(w.App)(Call{URL: w.secret, Header: http.Header{"Forwarded": {"host=" + host}, "X-Forwarded-Host": {host}}})
	req.Host = "other.example"
	if a := Send(t, w.Transport, req).WantRefused(vocab.ReasonInvalidUse); a.Status != http.StatusMisdirectedRequest {
		t.Errorf("another host gives %d", a.Status)
	}
}

func auxiliaries(_ *testing.T, w world) {
	w.Read(w.secret+".meta", nil).WantRefused(vocab.ReasonNoConsent)
	w.Read(w.secret+".meta", w.paper.Receipt).WantRefused(vocab.ReasonResource)
	w.Read(w.secret+"%2Emeta", w.paper.Receipt).WantRefused(vocab.ReasonResource)

	// A pattern can match a description and not what it describes.
	terms := w.Terms()
	terms.Patterns = []string{w.data + "*.meta"}
	descriptions := w.Issue(w.Alice, "descriptions", terms).Receipt
	w.Read(w.secret+".meta", descriptions).WantRefused(vocab.ReasonResource)
	w.Read(w.data+".meta", descriptions).WantRefused(vocab.ReasonResource)

	terms = w.Terms(w.data)
	terms.Modes = vocab.Read | vocab.Write
	all := w.Issue(w.Alice, "all", terms).Receipt
	w.Read(w.secret+".meta", all).WantSuccess()
	write := func(method, url string, h http.Header) Reply {
		return w.Do(Call{From: w.App.HTTP, Method: method, URL: url, Receipt: all, Body: triple, Header: h})
	}
	for _, name := range []string{".acl", "secret.acl", "secret%2Eacl", "secret.acr", "secret.acl.meta", "dco-consent/owner", "dco-consent/records/all"} {
		w.Read(w.data+name, all).WantRefused(vocab.ReasonReserved)
		write(http.MethodPut, w.data+name, nil).WantRefused(vocab.ReasonReserved)
	}
	write(http.MethodPatch, w.data+".meta", nil).WantRefused(vocab.ReasonReserved)
	write(http.MethodPut, w.data+".well-known/solid", nil).WantRefused(vocab.ReasonReserved)
	write(http.MethodPut, w.data+"new", nil).WantSuccess()
	write(http.MethodPost, w.data, http.Header{"Slug": {"plain name"}}).WantSuccess()
	for slug, want := range map[string]vocab.Reason{
		"dco-consent": vocab.ReasonReserved, "dco%2Dconsent/": vocab.ReasonReserved, "x.acl": vocab.ReasonReserved, "x.meta": vocab.ReasonReserved, "x$.a-b": vocab.ReasonReserved,
		"..": vocab.ReasonInvalidUse, "../x": vocab.ReasonInvalidUse, `..\x`: vocab.ReasonInvalidUse, "%2e%2e": vocab.ReasonInvalidUse,
	} {
		write(http.MethodPost, w.data, http.Header{"Slug": {slug}}).WantRefused(want)
	}
}

func openPaths(_ *testing.T, w world) {
	profile, _, _ := strings.Cut(w.Alice.WebID, "#")
	for _, url := range []string{
		w.Server, w.Server + ".well-known/openid-configuration", w.Server + ".oidc/jwks",
		w.Alice.Storage, w.Alice.Storage + ".well-known/solid", w.Alice.ConsentURL("owner"), profile,
	} {
		w.Do(Call{URL: url}).WantSuccess()
		w.Read(url, nil).WantSuccess()
	}
	w.Do(Call{Method: http.MethodOptions, URL: w.secret, Header: http.Header{"Origin": {"https://app.example"}, "Access-Control-Request-Method": {"GET"}}}).WantSuccess()
	post := func(url string, h http.Header) Reply {
		return w.Do(Call{From: w.eve.HTTP, Method: http.MethodPost, URL: url, Body: triple, Header: h})
	}
	post(w.Alice.ConsentURL("inbox/"), nil).WantSuccess()
	post(w.App.ConsentURL("notices/"), http.Header{"Slug": {"notice"}}).WantSuccess()
	post(w.Alice.ConsentURL("inbox/"), http.Header{"Slug": {`..\records\x`}}).WantRefused(vocab.ReasonInvalidUse)
	w.Read(w.paper.Record, nil).WantServerStatus(http.StatusForbidden) // the server says who is a recipient

	// The same names elsewhere are ordinary data.
	for _, path := range []string{
		"profile/card", "dco-consent/owner", "dco-consent/records/x", "dco-consent/inbox/", ".well-known/solid", ".oidc/x", ".account/x", ".notifications/x",
	} {
		w.Read(w.data+path, nil).WantRefused(vocab.ReasonNoConsent)
	}
	post(w.data+"dco-consent/inbox/", nil).WantRefused(vocab.ReasonNoConsent)
	post(w.Alice.Storage, nil).WantRefused(vocab.ReasonNoConsent)
	for _, path := range []string{"", "inbox/", "records/", "records/shared.acl", "records/shared.meta", "ledgers/shared"} {
		w.Read(w.Alice.ConsentURL(path), nil).WantRefused(vocab.ReasonNoConsent)
	}

	terms := w.Terms(w.Alice.Storage)
	terms.Modes = vocab.Read | vocab.Write
	whole := w.Issue(w.Alice, "whole", terms).Receipt
	w.Read(w.secret, whole).WantSuccess()
	for _, url := range []string{profile, w.Alice.ConsentURL("owner"), w.paper.Record} {
		put := Call{From: w.App.HTTP, Method: http.MethodPut, URL: url, Body: triple}
		w.Do(put).WantRefused(vocab.ReasonNoConsent)
		put.Receipt = whole
		w.Do(put).WantRefused(vocab.ReasonReserved)
	}
	w.Do(Call{From: w.App.HTTP, Method: http.MethodPost, URL: w.Alice.Storage + "profile/", Receipt: whole, Body: triple, Header: http.Header{"Slug": {"card"}}}).
		WantRefused(vocab.ReasonReserved)
}
