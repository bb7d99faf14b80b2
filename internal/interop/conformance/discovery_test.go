package conformance

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod/account"
)

func TestFreshPod(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		root := env.other.Storage
		wantEqual(env, "WebID", env.other.WebID, root+"profile/card#me")
		listing := env.anonymous.get(root).wantStatus(200).
			wantLinks("type", storageType, ldpNS+"Container", ldpNS+"BasicContainer", ldpNS+"Resource").
			wantLinks(solidNS + "owner").graph()
		wantEqual(env, "members", objects(listing, root, ldpNS+"contains"), root+"README "+root+"profile/")
		wantEqual(env, "root is a storage", listing.Has(rdf.IRI(root), rdf.Type, rdf.IRI(storageType)), true)

		profile := env.anonymous.get(root + "profile/card").wantStatus(200).graph()
		wantEqual(env, "issuer", objects(profile, env.other.WebID, solidNS+"oidcIssuer"), env.server)
		wantEqual(env, "triples in the profile", len(profile), 5)
		env.anonymous.get(root+"README").wantStatus(200).wantHeader("Content-Type", "text/markdown")
		env.anonymous.get(root + "profile/").wantStatus(401)
		env.app.get(root + "profile/").wantStatus(403)
		env.app.put(root+"profile/card", "").wantStatus(403)
		for _, url := range []string{root, root + "README", root + "profile/card"} {
			env.other.get(env.rulesURL(url)).wantStatus(200)
			env.app.get(env.rulesURL(url)).wantStatus(403)
		}
		env.other.get(env.rulesURL(root + "profile/")).wantStatus(404)
		env.other.delete(root).wantStatus(403)
		env.other.delete(env.rulesURL(root)).wantStatus(405)
	})
}

func TestServerRootIsNoStorage(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		env.anonymous.get(env.server, "Accept", turtle).wantStatus(200).wantHeader("Content-Type", "text/html").wantLinks("type")
		env.owner.put(env.server+"stray", "").wantStatus(403)
		env.owner.get(env.server + "no-such-pod/").wantStatus(403)
		env.anonymous.get(env.server + "no-such-pod/").wantStatus(401)
	})
}

func TestLinks(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const description = solidNS + "storageDescription"
		doc := env.dir + "doc"
		env.owner.put(doc, "").wantStatus(201).wantHeader("Location", doc).wantHeader("ETag", "").wantLinks("acl")
		for _, r := range []*reply{env.owner.get(doc).wantStatus(200), env.owner.do("HEAD", doc, "").wantStatus(200), env.owner.get(doc, "If-None-Match", "*").wantStatus(304)} {
			r.wantLinks("type", ldpNS+"Resource").wantLinks("acl", env.rulesURL(doc)).wantLinks("describedby", doc+".meta").
				wantLinks(description, env.owner.Storage+".well-known/solid").wantHeader("Allow", "OPTIONS, HEAD, GET, PATCH, PUT, DELETE")
		}
		for _, r := range []*reply{env.anonymous.get(doc).wantStatus(401), env.app.get(doc).wantStatus(403), env.app.put(doc, "").wantStatus(403), env.owner.get(doc + "2").wantStatus(404)} {
			r.wantLinks("type").wantLinks("acl", env.rulesURL(r.url)).wantLinks(description)
		}
		env.owner.do("OPTIONS", doc, "").wantStatus(204).wantLinks("acl")

		rules := env.rulesURL(doc)
		var types []string
		if env.acp {
			types = []string{acpNS + "AccessControlResource"}
		}
		for _, r := range []*reply{env.owner.get(rules).wantStatus(404), env.anonymous.get(rules).wantStatus(401), env.anonymous.do("OPTIONS", rules, "").wantStatus(204)} {
			r.wantLinks("type", types...).wantLinks("acl")
		}
		allow := map[bool]string{false: `user="append control read write",public="read"`}[env.acp]
		env.owner.do("HEAD", env.owner.Storage, "").wantHeader("WAC-Allow", allow)
	})
}

// The real server reads the root's metadata with no lock, and answers 501 if
// another test is adding to the root at that moment.
func TestStorageDescription(t *testing.T) {
	onAllServersExclusively(t, func(env *testEnv) {
		url, sockets := env.owner.Storage+".well-known/solid", env.server+".notifications/WebSocketChannel2023/"
		env.anonymous.get(url).wantStatus(500)
		for _, accept := range []string{turtle, jsonLD} {
			g := env.anonymous.get(url, "Accept", accept).wantStatus(200).wantHeader("Content-Type", accept).graph()
			wantEqual(env, "services", objects(g, env.owner.Storage, notifyNS+"subscription"), sockets+" "+env.server+".notifications/WebhookChannel2023/")
			wantEqual(env, "channel type", objects(g, sockets, notifyNS+"channelType"), notifyNS+"WebSocketChannel2023")
		}
		wantEqual(env, "relative IRIs", strings.Contains(env.anonymous.get(url, "Accept", "*/*").body, "<../>"), true)
		env.anonymous.get(env.dir+".well-known/solid", "Accept", turtle).wantStatus(501)
		env.anonymous.get(env.dir+"missing/.well-known/solid", "Accept", turtle).wantStatus(404)
	})
}

func TestClientCannotDeclareAStorage(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		nested := env.dir + "nested/"
		env.owner.do("PUT", nested, "", "Link", `<`+storageType+`>; rel="type"`).wantStatus(201)
		env.owner.get(nested).wantLinks("type", ldpNS+"Container", ldpNS+"BasicContainer", ldpNS+"Resource").
			wantLinks(solidNS+"storageDescription", env.owner.Storage+".well-known/solid")
	})
}

func TestAccountAPI(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const login = `{"email":"NAME@example.org","password":"throwaway"}`
		name, index := strings.ToLower(rand.Text()), env.server+".account/"
		session := env.anonymous.do("POST", index+"account/", "").wantStatus(200).jsonFields()["authorization"]
		call := func(method, url, body string) *reply {
			env.Helper()
			return env.anonymous.send(method, url, "application/json", strings.ReplaceAll(body, "NAME", name),
				"Authorization", "CSS-Account-Token "+session)
		}
		controls := env.anonymous.get(index, "Authorization", "CSS-Account-Token "+session).wantStatus(200).jsonFields()
		call("POST", controls["controls.password.create"], login).wantStatus(200)
		call("POST", index+"login/password/", strings.Replace(login, "throwaway", "mistyped", 1)).wantStatus(403)
		session = call("POST", index+"login/password/", login).wantStatus(200).jsonFields()["authorization"]

		pod := call("POST", controls["controls.account.pod"], `{"name":"NAME pod"}`).wantStatus(200).jsonFields()
		wantEqual(env, "pod", pod["pod"], env.server+name+"-pod/")
		call("POST", controls["controls.account.pod"], `{"name":"NAME pod"}`).wantStatus(400)
		if _, err := account.Create(env.Context(), client, env.server, name+"-pod"); err == nil || !strings.Contains(err.Error(), "400") {
			env.Errorf("creating a Pod twice: %v", err)
		}
		call("POST", pod["podResource"], `{"webId":"`+pod["webId"]+`","visible":true}`).wantStatus(200)
		env.anonymous.get(pod["pod"]).wantLinks(solidNS+"owner", pod["webId"])
		env.anonymous.get(pod["pod"] + "README").wantLinks(solidNS + "owner")

		call("POST", controls["controls.account.clientCredentials"], `{"name":"x","webId":"`+env.app.WebID+`"}`).wantStatus(400)
		made := call("POST", controls["controls.account.clientCredentials"], `{"name":"x","webId":"`+pod["webId"]+`"}`).wantStatus(200).jsonFields()
		a := agent{t: env.T, Account: account.Account{ClientID: made["id"], ClientSecret: made["secret"]}}
		a.token = a.requestToken(env.server).wantStatus(200).jsonFields()["access_token"]
		call("DELETE", made["resource"], "{}").wantStatus(200)
		a.requestToken(env.server).wantStatus(401)
		a.get(pod["pod"] + "profile/").wantStatus(200)
	})
}
