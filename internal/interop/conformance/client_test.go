package conformance

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	turtle = "text/turtle"
	jsonLD = "application/ld+json"

	acpNS       = "http://www.w3.org/ns/solid/acp#"
	ldpNS       = "http://www.w3.org/ns/ldp#"
	notifyNS    = "http://www.w3.org/ns/solid/notifications#"
	solidNS     = "http://www.w3.org/ns/solid/terms#"
	storageType = "http://www.w3.org/ns/pim/space#Storage"

	prefixes = "@prefix acl: <http://www.w3.org/ns/auth/acl#>. @prefix acp: <" + acpNS + ">.\n" +
		"@prefix foaf: <http://xmlns.com/foaf/0.1/>. @prefix solid: <" + solidNS + ">.\n"
)

var client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{IdleConnTimeout: time.Second}}

// A scene is one test's view of a server.
type scene struct {
	*testing.T
	server string
	acp    bool
	dir    string // an empty container of the owner's

	owner, app, other, anonymous agent
}

// An agent sends requests, with a bearer token if it has logged in.
type agent struct {
	account.Account
	t     *testing.T
	token string
}

// casts holds the agents of each real server, where an account is slow to make.
var casts = map[string]func(*testing.T, string) [3]agent{"real-wac": sharedCast(), "real-acp": sharedCast()}

func newCast(t *testing.T, server string) [3]agent {
	return [3]agent{newAgent(t, server, "owner"), newAgent(t, server, "app"), newAgent(t, server, "other")}
}

func sharedCast() func(*testing.T, string) [3]agent {
	var (
		mu   sync.Mutex
		cast [3]agent
		made time.Time
	)
	return func(t *testing.T, server string) [3]agent {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(made) > 5*time.Minute { // tokens last ten
			cast, made = newCast(t, server), time.Now()
		}
		return cast
	}
}

func newAgent(t *testing.T, server, name string) agent {
	a := agent{Account: rig.Account(t, server, name), t: t}
	a.token = a.requestToken(server).is(200).fields()["access_token"]
	return a
}

// each runs f on the fake and the real server, under both systems.
func each(t *testing.T, f func(s *scene)) {
	t.Parallel()
	alone(t, f)
}

// alone is each, while no other test of the package runs.
func alone(t *testing.T, f func(s *scene)) {
	rig.Each(t, func(t *testing.T, server string) { play(t, server, f) })
}

// under runs f on the fake and the real server, under one system.
func under(t *testing.T, system rig.System, f func(s *scene)) {
	t.Parallel()
	t.Run("fake-"+string(system), func(t *testing.T) { play(t, rig.Fake(t, system).URL(), f) })
	t.Run("real-"+string(system), func(t *testing.T) { play(t, rig.CSS(t, system), f) })
}

func play(t *testing.T, server string, f func(s *scene)) {
	t.Parallel()
	_, kind, _ := strings.Cut(t.Name(), "/")
	makeCast := casts[kind]
	if makeCast == nil {
		makeCast = newCast
	}
	cast := makeCast(t, server)
	for i := range cast {
		cast[i].t = t
	}
	s := &scene{T: t, server: server, acp: strings.HasSuffix(kind, "acp")}
	s.owner, s.app, s.other, s.anonymous = cast[0], cast[1], cast[2], agent{t: t}
	s.dir = s.owner.Storage + rand.Text() + "/"
	s.owner.do("PUT", s.dir, "").is(201)
	f(s)
}

// rulesOf returns the URL of a resource's access document.
func (s *scene) rulesOf(url string) string {
	if s.acp {
		return url + ".acr"
	}
	return url + ".acl"
}

// equal reports a difference, and carries on.
func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// request spells the path exactly as target does. Headers are names and values in turn.
func (a agent) request(method, target, body string, header ...string) *http.Request {
	a.t.Helper()
	host, path, _ := strings.Cut(strings.TrimPrefix(target, "http://"), "/")
	req, err := http.NewRequestWithContext(a.t.Context(), method, "http://"+host, strings.NewReader(body))
	if err != nil {
		a.t.Fatal(err)
	}
	req.URL.Opaque = "/" + path
	if a.token != "" {
		req.Header.Set("Authorization", "Bearer "+a.token)
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	req.Host = cmp.Or(req.Header.Get("Host"), host)
	return req
}

func (a agent) do(method, target, body string, header ...string) *reply {
	a.t.Helper()
	resp, err := client.Do(a.request(method, target, body, header...))
	if err != nil {
		a.t.Fatal(err)
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		a.t.Fatal(err)
	}
	return &reply{a.t, method, target, resp.StatusCode, resp.Header, string(data)}
}

func (a agent) get(target string, header ...string) *reply {
	a.t.Helper()
	return a.do("GET", target, "", header...)
}

func (a agent) delete(target string, header ...string) *reply {
	a.t.Helper()
	return a.do("DELETE", target, "", header...)
}

func (a agent) send(method, target, contentType, body string, header ...string) *reply {
	a.t.Helper()
	return a.do(method, target, body, append([]string{"Content-Type", contentType}, header...)...)
}

// put stores Turtle, for which the usual prefixes are declared.
func (a agent) put(target, body string, header ...string) *reply {
	a.t.Helper()
	return a.send("PUT", target, turtle, prefixes+body, header...)
}

func (a agent) post(target, body string, header ...string) *reply {
	a.t.Helper()
	return a.send("POST", target, turtle, body, header...)
}

func (a agent) patch(target, clauses string, header ...string) *reply {
	a.t.Helper()
	return a.send("PATCH", target, "text/n3", prefixes+"_:p a solid:InsertDeletePatch; "+clauses+".", header...)
}

func (a agent) requestToken(server string, header ...string) *reply {
	a.t.Helper()
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(a.ClientID) + ":" + url.QueryEscape(a.ClientSecret)))
	return a.send("POST", server+".oidc/token", "application/x-www-form-urlencoded", "grant_type=client_credentials&scope=webid",
		append([]string{"Authorization", "Basic " + basic}, header...)...)
}

type reply struct {
	t           *testing.T
	method, url string
	status      int
	header      http.Header
	body        string
}

func (r *reply) is(status int) *reply {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("%s %s = %d, want %d\n%.200s", r.method, r.url, r.status, status, r.body)
	}
	return r
}

func (r *reply) has(name, value string) *reply {
	r.t.Helper()
	equal(r.t, name+" of "+r.method+" "+r.url, r.header.Get(name), value)
	return r
}

var linkSyntax = regexp.MustCompile(`<([^>]*)>; rel="([^"]*)"`)

// links checks the targets of the links with one relation.
func (r *reply) links(rel string, want ...string) *reply {
	r.t.Helper()
	got := r.linked(rel)
	if slices.Sort(want); !slices.Equal(got, want) {
		r.t.Errorf("%s %s (%d): %s links = %v, want %v", r.method, r.url, r.status, rel, got, want)
	}
	return r
}

func (r *reply) linked(rel string) (targets []string) {
	for _, m := range linkSyntax.FindAllStringSubmatch(strings.Join(r.header["Link"], ","), -1) {
		if m[2] == rel {
			targets = append(targets, m[1])
		}
	}
	slices.Sort(targets)
	return targets
}

func (r *reply) etag() string { return r.header.Get("ETag") }

func (r *reply) graph() rdf.Graph {
	r.t.Helper()
	g, err := rdf.Parse([]byte(r.body), r.url)
	if err != nil {
		r.t.Fatalf("%s: %v\n%s", r.url, err, r.body)
	}
	return g
}

func (r *reply) fields() map[string]string {
	r.t.Helper()
	return fields(r.t, []byte(r.body))
}

// fields flattens a JSON object: {"a":{"b":1}} gives "a.b" the value "1".
func fields(t *testing.T, data []byte) map[string]string {
	t.Helper()
	var object map[string]json.RawMessage
	if err := json.Unmarshal(data, &object); err != nil {
		t.Fatalf("%v: %s", err, data)
	}
	out := map[string]string{}
	for name, raw := range object {
		text := string(raw)
		if raw[0] == '{' {
			for inner, value := range fields(t, raw) {
				out[name+"."+inner] = value
			}
			continue
		}
		_ = json.Unmarshal(raw, &text) // anything but a string stays as it is written
		out[name] = text
	}
	return out
}

// objects returns the values of a property, sorted and joined by spaces.
func objects(g rdf.Graph, subject, property string) string {
	var out []string
	for _, o := range g.Objects(rdf.IRI(subject), property) {
		out = append(out, o.Value)
	}
	slices.Sort(out)
	return strings.Join(out, " ")
}

// tick outlasts the steps of a file system's clock, from which the real server's
// tags come.
func tick() { time.Sleep(15 * time.Millisecond) }
