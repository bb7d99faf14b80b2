package conformance

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod/account"
)

func TestFreshPod(t *testing.T) {
	each(t, func(s *scene) {
		root := s.other.Storage
		equal(s, "WebID", s.other.WebID, root+"profile/card#me")
		listing := s.anonymous.get(root).is(200).
			links("type", storageType, ldpNS+"Container", ldpNS+"BasicContainer", ldpNS+"Resource").
			links(solidNS + "owner").graph()
		equal(s, "members", objects(listing, root, ldpNS+"contains"), root+"README "+root+"profile/")
		equal(s, "root is a storage", listing.Has(rdf.IRI(root), rdf.Type, rdf.IRI(storageType)), true)

		profile := s.anonymous.get(root + "profile/card").is(200).graph()
		equal(s, "issuer", objects(profile, s.other.WebID, solidNS+"oidcIssuer"), s.server)
		equal(s, "triples in the profile", len(profile), 5)
		s.anonymous.get(root+"README").is(200).has("Content-Type", "text/markdown")
		s.anonymous.get(root + "profile/").is(401)
		s.app.get(root + "profile/").is(403)
		s.app.put(root+"profile/card", "").is(403)
		for _, url := range []string{root, root + "README", root + "profile/card"} {
			s.other.get(s.rulesOf(url)).is(200)
			s.app.get(s.rulesOf(url)).is(403)
		}
		s.other.get(s.rulesOf(root + "profile/")).is(404)
		s.other.delete(root).is(403)
		s.other.delete(s.rulesOf(root)).is(405)
	})
}

func TestServerRootIsNoStorage(t *testing.T) {
	each(t, func(s *scene) {
		s.anonymous.get(s.server, "Accept", turtle).is(200).has("Content-Type", "text/html").links("type")
		s.owner.put(s.server+"stray", "").is(403)
		s.owner.get(s.server + "no-such-pod/").is(403)
		s.anonymous.get(s.server + "no-such-pod/").is(401)
	})
}

func TestLinks(t *testing.T) {
	each(t, func(s *scene) {
		const description = solidNS + "storageDescription"
		doc := s.dir + "doc"
		s.owner.put(doc, "").is(201).has("Location", doc).has("ETag", "").links("acl")
		for _, r := range []*reply{s.owner.get(doc).is(200), s.owner.do("HEAD", doc, "").is(200), s.owner.get(doc, "If-None-Match", "*").is(304)} {
			r.links("type", ldpNS+"Resource").links("acl", s.rulesOf(doc)).links("describedby", doc+".meta").
				links(description, s.owner.Storage+".well-known/solid").has("Allow", "OPTIONS, HEAD, GET, PATCH, PUT, DELETE")
		}
		for _, r := range []*reply{s.anonymous.get(doc).is(401), s.app.get(doc).is(403), s.app.put(doc, "").is(403), s.owner.get(doc + "2").is(404)} {
			r.links("type").links("acl", s.rulesOf(r.url)).links(description)
		}
		s.owner.do("OPTIONS", doc, "").is(204).links("acl")

		rules := s.rulesOf(doc)
		var types []string
		if s.acp {
			types = []string{acpNS + "AccessControlResource"}
		}
		for _, r := range []*reply{s.owner.get(rules).is(404), s.anonymous.get(rules).is(401), s.anonymous.do("OPTIONS", rules, "").is(204)} {
			r.links("type", types...).links("acl")
		}
		allow := map[bool]string{false: `user="append control read write",public="read"`}[s.acp]
		s.owner.do("HEAD", s.owner.Storage, "").has("WAC-Allow", allow)
	})
}

// The real server reads the root's metadata with no lock, and answers 501 if
// another test is adding to the root at that moment.
func TestStorageDescription(t *testing.T) {
	alone(t, func(s *scene) {
		url, sockets := s.owner.Storage+".well-known/solid", s.server+".notifications/WebSocketChannel2023/"
		s.anonymous.get(url).is(500)
		for _, accept := range []string{turtle, jsonLD} {
			g := s.anonymous.get(url, "Accept", accept).is(200).has("Content-Type", accept).graph()
			equal(s, "services", objects(g, s.owner.Storage, notifyNS+"subscription"), sockets+" "+s.server+".notifications/WebhookChannel2023/")
			equal(s, "channel type", objects(g, sockets, notifyNS+"channelType"), notifyNS+"WebSocketChannel2023")
		}
		equal(s, "relative IRIs", strings.Contains(s.anonymous.get(url, "Accept", "*/*").body, "<../>"), true)
		s.anonymous.get(s.dir+".well-known/solid", "Accept", turtle).is(501)
		s.anonymous.get(s.dir+"missing/.well-known/solid", "Accept", turtle).is(404)
	})
}

func TestClientCannotDeclareAStorage(t *testing.T) {
	each(t, func(s *scene) {
		nested := s.dir + "nested/"
		s.owner.do("PUT", nested, "", "Link", `<`+storageType+`>; rel="type"`).is(201)
		s.owner.get(nested).links("type", ldpNS+"Container", ldpNS+"BasicContainer", ldpNS+"Resource").
			links(solidNS+"storageDescription", s.owner.Storage+".well-known/solid")
	})
}

func TestAccountAPI(t *testing.T) {
	each(t, func(s *scene) {
		const login = `{"email":"NAME@example.org","password":"throwaway"}`
		name, index := strings.ToLower(rand.Text()), s.server+".account/"
		session := s.anonymous.do("POST", index+"account/", "").is(200).fields()["authorization"]
		call := func(method, url, body string) *reply {
			s.Helper()
			return s.anonymous.send(method, url, "application/json", strings.ReplaceAll(body, "NAME", name),
				"Authorization", "CSS-Account-Token "+session)
		}
		controls := s.anonymous.get(index, "Authorization", "CSS-Account-Token "+session).is(200).fields()
		call("POST", controls["controls.password.create"], login).is(200)
		call("POST", index+"login/password/", strings.Replace(login, "throwaway", "mistyped", 1)).is(403)
		session = call("POST", index+"login/password/", login).is(200).fields()["authorization"]

		pod := call("POST", controls["controls.account.pod"], `{"name":"NAME pod"}`).is(200).fields()
		equal(s, "pod", pod["pod"], s.server+name+"-pod/")
		call("POST", controls["controls.account.pod"], `{"name":"NAME pod"}`).is(400)
		if _, err := account.Create(s.Context(), client, s.server, name+"-pod"); err == nil || !strings.Contains(err.Error(), "400") {
			s.Errorf("creating a Pod twice: %v", err)
		}
		call("POST", pod["podResource"], `{"webId":"`+pod["webId"]+`","visible":true}`).is(200)
		s.anonymous.get(pod["pod"]).links(solidNS+"owner", pod["webId"])
		s.anonymous.get(pod["pod"] + "README").links(solidNS + "owner")

		call("POST", controls["controls.account.clientCredentials"], `{"name":"x","webId":"`+s.app.WebID+`"}`).is(400)
		made := call("POST", controls["controls.account.clientCredentials"], `{"name":"x","webId":"`+pod["webId"]+`"}`).is(200).fields()
		a := agent{t: s.T, Account: account.Account{ClientID: made["id"], ClientSecret: made["secret"]}}
		a.token = a.requestToken(s.server).is(200).fields()["access_token"]
		call("DELETE", made["resource"], "{}").is(200)
		a.requestToken(s.server).is(401)
		a.get(pod["pod"] + "profile/").is(200)
	})
}
