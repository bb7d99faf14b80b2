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

func checkMissingHeaders(t *testing.T, env suiteEnv) {
	env.Read(env.shared, env.issued.Receipt).WantSuccess()
	env.Read(env.shared, nil).WantRefused(vocab.ReasonNoConsent)
	env.Do(Call{From: env.App.HTTP, Method: http.MethodHead, URL: env.shared}).WantRefused(vocab.ReasonNoConsent)
	env.Do(Call{From: env.App.HTTP, Method: http.MethodOptions, URL: env.shared}).WantRefused(vocab.ReasonNoConsent)
	env.Do(Call{URL: env.shared, Receipt: env.issued.Receipt}).WantRefused(gate.ReasonUnauthenticated)

	sign := env.Signer(env.App)
	for name, want := range map[string]vocab.Reason{
		gateheaders.Receipt: vocab.ReasonNoConsent, gateheaders.Purpose: vocab.ReasonInvalidUse,
		"Authorization": gate.ReasonUnauthenticated, "Dpop": gate.ReasonUnauthenticated,
	} {
		req := sign(Call{URL: env.shared, Receipt: env.issued.Receipt})
		req.Header.Del(name)
		Send(t, env.Transport, req).WantRefused(want)
	}
	req := sign(Call{URL: env.shared, Receipt: env.issued.Receipt})
	req.Header.Set("Authorization", strings.Replace(req.Header.Get("Authorization"), "DPoP", "Bearer", 1))
	Send(t, env.Transport, req).WantRefused(gate.ReasonUnauthenticated)
}

func checkWrongReceipts(t *testing.T, env suiteEnv) {
	env.Do(Call{From: env.eve.HTTP, URL: env.shared, Receipt: env.issued.Receipt}).WantRefused(gate.ReasonRecipient)
	env.Read(env.secret, bytes.ReplaceAll(env.issued.Receipt, []byte(env.shared), []byte(env.secret))).WantRefused(gate.ReasonReceipt)
	for _, junk := range []string{"", "junk", "[]", "{}"} {
		env.Read(env.secret, []byte(junk)).WantRefused(gate.ReasonReceipt)
	}

	// Eve's key is in her profile, and her record is active, but the data is not hers.
	for id, url := range map[string]string{"document": env.secret, "storage": env.Alice.Storage, "server": env.Server} {
		terms := env.Terms(url)
		terms.Subject = env.eve.WebID
		env.Read(env.secret, env.Issue(env.eve, id, terms).Receipt).WantRefused(gate.ReasonReceipt)
	}
	inAlicesName := env.issued
	inAlicesName.Terms.Resources = []string{env.secret}
	env.Read(env.secret, inAlicesName.Sign(t, env.eve, time.Now())).WantRefused(gate.ReasonReceipt)

	// A receipt cannot point at another consent's active record.
	borrowed := env.issued
	borrowed.ID = "another"
	env.Read(env.shared, borrowed.Sign(t, env.Alice, time.Now())).WantRefused(gate.ReasonUnavailable)
}

func checkReplay(t *testing.T, env suiteEnv) {
	for _, call := range []*http.Request{
		env.Signer(env.App)(Call{URL: env.shared, Receipt: env.issued.Receipt}),
		env.Signer(env.Alice)(Call{URL: env.secret}),
	} {
		Send(t, env.Transport, call).WantSuccess()
		Send(t, env.Transport, call).WantRefused(gate.ReasonReplay)
	}
}

// sendWithRawPath sends a signed request with its path replaced by path, relative
// to data/ and not normalised.
func (env suiteEnv) sendWithRawPath(req *http.Request, path string) Reply {
	env.TB.Helper()
	req.URL.Opaque = env.dataPath(path)
	return Send(env.TB, env.Transport, req)
}

func (env suiteEnv) dataPath(inData string) string {
	return "/" + strings.TrimPrefix(env.data, env.Server) + inData
}

func checkPathSpellings(t *testing.T, env suiteEnv) {
	sign, folder := env.Signer(env.App), env.Issue(env.Alice, "folder", env.Terms(env.data+"shared/")).Receipt
	asOwner, backend := env.Signer(env.Alice), TransportTo(t, env.Gated.Backend)
	for _, path := range []string{
		"secret", "/secret", "./secret", "%73ecret", "secret?/shared/x",
		"shared/../secret", "shared/%2e%2e/secret", "shared/.%2E/secret", "shared//../secret", `shared\..\secret`, `shared/x\..\..\secret`,
	} {
		// The server itself shows that the spelling names the secret.
		direct := asOwner(Call{URL: env.secret})
		direct.URL.Opaque = env.dataPath(path)
		if a := Send(t, backend, direct).WantSuccess(); !strings.Contains(a.Body, Secret) {
			t.Errorf("%s is not the secret", path)
		}
		env.sendWithRawPath(sign(Call{URL: env.secret, Receipt: folder}), path).WantRefused(vocab.ReasonResource)
		env.sendWithRawPath(sign(Call{URL: env.shared, Receipt: folder}), path).WantRefused(gate.ReasonUnauthenticated)
	}
	for _, path := range []string{"shared//x", `shared\x`, "shared/./%78", "secret/../shared/x", "shared/x?q=1"} {
		env.sendWithRawPath(sign(Call{URL: env.shared, Receipt: env.issued.Receipt}), path).WantSuccess()
	}
	odd := env.Alice.Put("data/~(")
	for _, path := range []string{"~(", "%7E%28", "%7e%28"} {
		env.sendWithRawPath(sign(Call{URL: odd, Receipt: folder}), path).WantRefused(vocab.ReasonResource)
		env.sendWithRawPath(asOwner(Call{URL: odd}), path).WantSuccess()
	}
	// These are other resources, so a consent to the document does not cover
	// them, and one to the container finds nothing there.
	for _, name := range []string{"X", "x/", "x%2f", "x%5C", "..%2Fsecret", "%252e%252e/secret", "%252F", "x;", "x:", "x+", "x$", "x%23", "%c3%a9"} {
		env.Read(env.data+"shared/"+name, env.issued.Receipt).WantRefused(vocab.ReasonResource)
		if a := env.Read(env.data+"shared/"+name, folder); a.Status < http.StatusBadRequest || a.Reason != "" {
			t.Errorf("%s gives %d %.200s, want an error from the server", name, a.Status, a.Body)
		}
	}
	env.Read(env.data+"shared%2Fx", folder).WantRefused(vocab.ReasonResource)
	env.sendWithRawPath(sign(Call{URL: env.shared, Receipt: folder}), "shared/x#/../../secret").WantRefused(gate.ReasonUnauthenticated)
	env.sendWithRawPath(sign(Call{URL: env.shared, Receipt: folder}), "shared/%ff").WantRefused(vocab.ReasonInvalidUse)
	if a := env.sendWithRawPath(sign(Call{URL: env.shared, Receipt: folder}), "shared/%zz"); a.Status != http.StatusBadRequest {
		t.Errorf("a broken escape gives %d", a.Status)
	}
	// Nor does a path that starts among the open ones.
	for _, start := range []string{"../../.oidc/../", "../../.account/%2e%2e/", "../../.well-known/css/../../", `../profile/card\..\..\..\`} {
		path := start + strings.TrimPrefix(env.secret, env.Server)
		env.sendWithRawPath(sign(Call{URL: env.secret}), path).WantRefused(vocab.ReasonNoConsent)
	}
}

func checkForwardingHeaders(t *testing.T, env suiteEnv) {
	host, secret := env.Hosts()[0], "/"+strings.TrimPrefix(env.secret, env.Server)
	for name, value := range map[string]string{
		"Forwarded": "host=other.example;proto=https", "X-Forwarded-Host": "other.example", "X-Forwarded-Proto": "https",
		"X-Forwarded-Prefix": secret, "X-Original-Url": secret, "X-Http-Method-Override": "DELETE",
		"Connection": "X-Forwarded-Proto, X-Forwarded-Host", "Upgrade": "websocket", "Dco-Reason": "withdrawn",
	} {
		h := http.Header{name: {value}}
		env.Do(Call{From: env.App.HTTP, URL: env.shared, Receipt: env.issued.Receipt, Header: h}).WantSuccess()
		env.Do(Call{From: env.App.HTTP, URL: env.secret, Receipt: env.issued.Receipt, Header: h}).WantRefused(vocab.ReasonResource)
	}
	req := env.Signer(env.App)(Call{URL: env.secret, Header: http.Header{"Forwarded": {"host=" + host}, "X-Forwarded-Host": {host}}})
	req.Host = "other.example"
	if a := Send(t, env.Transport, req).WantRefused(vocab.ReasonInvalidUse); a.Status != http.StatusMisdirectedRequest {
		t.Errorf("another host gives %d", a.Status)
	}
}

func checkAuxiliaryDocuments(_ *testing.T, env suiteEnv) {
	env.Read(env.secret+".meta", nil).WantRefused(vocab.ReasonNoConsent)
	env.Read(env.secret+".meta", env.issued.Receipt).WantRefused(vocab.ReasonResource)
	env.Read(env.secret+"%2Emeta", env.issued.Receipt).WantRefused(vocab.ReasonResource)

	// A pattern can match a description and not what it describes.
	terms := env.Terms()
	terms.Patterns = []string{env.data + "*.meta"}
	descriptions := env.Issue(env.Alice, "descriptions", terms).Receipt
	env.Read(env.secret+".meta", descriptions).WantRefused(vocab.ReasonResource)
	env.Read(env.data+".meta", descriptions).WantRefused(vocab.ReasonResource)

	terms = env.Terms(env.data)
	terms.Modes = vocab.Read | vocab.Write
	all := env.Issue(env.Alice, "all", terms).Receipt
	env.Read(env.secret+".meta", all).WantSuccess()
	write := func(method, url string, h http.Header) Reply {
		return env.Do(Call{From: env.App.HTTP, Method: method, URL: url, Receipt: all, Body: triple, Header: h})
	}
	for _, name := range []string{".acl", "secret.acl", "secret%2Eacl", "secret.acr", "secret.acl.meta", "dco-consent/owner", "dco-consent/records/all"} {
		env.Read(env.data+name, all).WantRefused(vocab.ReasonReserved)
		write(http.MethodPut, env.data+name, nil).WantRefused(vocab.ReasonReserved)
	}
	write(http.MethodPatch, env.data+".meta", nil).WantRefused(vocab.ReasonReserved)
	write(http.MethodPut, env.data+".well-known/solid", nil).WantRefused(vocab.ReasonReserved)
	write(http.MethodPut, env.data+"new", nil).WantSuccess()
	write(http.MethodPost, env.data, http.Header{"Slug": {"plain name"}}).WantSuccess()
	for slug, want := range map[string]vocab.Reason{
		"dco-consent": vocab.ReasonReserved, "dco%2Dconsent/": vocab.ReasonReserved, "x.acl": vocab.ReasonReserved, "x.meta": vocab.ReasonReserved, "x$.a-b": vocab.ReasonReserved,
		"..": vocab.ReasonInvalidUse, "../x": vocab.ReasonInvalidUse, `..\x`: vocab.ReasonInvalidUse, "%2e%2e": vocab.ReasonInvalidUse,
	} {
		write(http.MethodPost, env.data, http.Header{"Slug": {slug}}).WantRefused(want)
	}
}

func checkOpenPaths(_ *testing.T, env suiteEnv) {
	profile, _, _ := strings.Cut(env.Alice.WebID, "#")
	for _, url := range []string{
		env.Server, env.Server + ".well-known/openid-configuration", env.Server + ".oidc/jwks",
		env.Alice.Storage, env.Alice.Storage + ".well-known/solid", env.Alice.ConsentURL("owner"), profile,
	} {
		env.Do(Call{URL: url}).WantSuccess()
		env.Read(url, nil).WantSuccess()
	}
	env.Do(Call{Method: http.MethodOptions, URL: env.secret, Header: http.Header{"Origin": {"https://app.example"}, "Access-Control-Request-Method": {"GET"}}}).WantSuccess()
	post := func(url string, h http.Header) Reply {
		return env.Do(Call{From: env.eve.HTTP, Method: http.MethodPost, URL: url, Body: triple, Header: h})
	}
	post(env.Alice.ConsentURL("inbox/"), nil).WantSuccess()
	post(env.App.ConsentURL("notices/"), http.Header{"Slug": {"notice"}}).WantSuccess()
	post(env.Alice.ConsentURL("inbox/"), http.Header{"Slug": {`..\records\x`}}).WantRefused(vocab.ReasonInvalidUse)
	env.Read(env.issued.Record, nil).WantServerStatus(http.StatusForbidden) // the server says who is a recipient

	// The same names elsewhere are ordinary data.
	for _, path := range []string{
		"profile/card", "dco-consent/owner", "dco-consent/records/x", "dco-consent/inbox/", ".well-known/solid", ".oidc/x", ".account/x", ".notifications/x",
	} {
		env.Read(env.data+path, nil).WantRefused(vocab.ReasonNoConsent)
	}
	post(env.data+"dco-consent/inbox/", nil).WantRefused(vocab.ReasonNoConsent)
	post(env.Alice.Storage, nil).WantRefused(vocab.ReasonNoConsent)
	for _, path := range []string{"", "inbox/", "records/", "records/shared.acl", "records/shared.meta", "ledgers/shared"} {
		env.Read(env.Alice.ConsentURL(path), nil).WantRefused(vocab.ReasonNoConsent)
	}

	terms := env.Terms(env.Alice.Storage)
	terms.Modes = vocab.Read | vocab.Write
	whole := env.Issue(env.Alice, "whole", terms).Receipt
	env.Read(env.secret, whole).WantSuccess()
	for _, url := range []string{profile, env.Alice.ConsentURL("owner"), env.issued.Record} {
		put := Call{From: env.App.HTTP, Method: http.MethodPut, URL: url, Body: triple}
		env.Do(put).WantRefused(vocab.ReasonNoConsent)
		put.Receipt = whole
		env.Do(put).WantRefused(vocab.ReasonReserved)
	}
	env.Do(Call{From: env.App.HTTP, Method: http.MethodPost, URL: env.Alice.Storage + "profile/", Receipt: whole, Body: triple, Header: http.Header{"Slug": {"card"}}}).
		WantRefused(vocab.ReasonReserved)
}
