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

// A testEnv is what one test has on one server: an empty container, its owner,
// two other agents who have logged in, and one who has not.
type testEnv struct {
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

// sharedAgents lets all tests share the agents on each real server, where an
// account is slow to create. Its keys are the names of subtests.
var sharedAgents = map[string]func(*testing.T, string) [3]agent{"real-wac": cachedAgents(), "real-acp": cachedAgents()}

func newAgents(t *testing.T, server string) [3]agent {
	return [3]agent{newAgent(t, server, "owner"), newAgent(t, server, "app"), newAgent(t, server, "other")}
}

// cachedAgents returns a newAgents that reuses its result for five minutes.
func cachedAgents() func(*testing.T, string) [3]agent {
	var (
		mu     sync.Mutex
		agents [3]agent
		made   time.Time
	)
	return func(t *testing.T, server string) [3]agent {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(made) > 5*time.Minute { // tokens last ten minutes
			agents, made = newAgents(t, server), time.Now()
		}
		return agents
	}
}

func newAgent(t *testing.T, server, name string) agent {
	a := agent{Account: rig.Account(t, server, name), t: t}
	a.token = a.requestToken(server).wantStatus(200).jsonFields()["access_token"]
	return a
}

// onAllServers runs f on the fake and the real server, under WAC and ACP.
func onAllServers(t *testing.T, f func(env *testEnv)) {
	t.Parallel()
	onAllServersExclusively(t, f)
}

// onAllServersExclusively is onAllServers, while no other test of the package runs.
func onAllServersExclusively(t *testing.T, f func(env *testEnv)) {
	rig.Each(t, func(t *testing.T, server string) { runOnServer(t, server, f) })
}

// onServersWith runs f on the fake and the real server, under one access-control system.
func onServersWith(t *testing.T, system rig.System, f func(env *testEnv)) {
	t.Parallel()
	t.Run("fake-"+string(system), func(t *testing.T) { runOnServer(t, rig.Fake(t, system).URL(), f) })
	t.Run("real-"+string(system), func(t *testing.T) { runOnServer(t, rig.CSS(t, system), f) })
}

// runOnServer runs f with a new testEnv. It takes the kind of server from the
// name of the subtest, such as "real-acp".
func runOnServer(t *testing.T, server string, f func(env *testEnv)) {
	t.Parallel()
	_, kind, _ := strings.Cut(t.Name(), "/")
	getAgents := sharedAgents[kind]
	if getAgents == nil {
		getAgents = newAgents
	}
	agents := getAgents(t, server)
	for i := range agents {
		agents[i].t = t
	}
	env := &testEnv{T: t, server: server, acp: strings.HasSuffix(kind, "acp")}
	env.owner, env.app, env.other, env.anonymous = agents[0], agents[1], agents[2], agent{t: t}
	env.dir = env.owner.Storage + rand.Text() + "/"
	env.owner.do("PUT", env.dir, "").wantStatus(201)
	f(env)
}

// rulesURL returns the URL of a resource's access document.
func (env *testEnv) rulesURL(url string) string {
	if env.acp {
		return url + ".acr"
	}
	return url + ".acl"
}

// wantEqual reports a difference as an error, and lets the test continue.
func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// request builds a request whose path is exactly as in target, with no cleaning
// or escaping. header has names and values in turn.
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

// patch sends an N3 Patch with the given solid:inserts, solid:deletes and solid:where clauses.
func (a agent) patch(target, clauses string, header ...string) *reply {
	a.t.Helper()
	return a.send("PATCH", target, "text/n3", prefixes+"_:p a solid:InsertDeletePatch; "+clauses+".", header...)
}

// requestToken asks for an access token with the agent's client credentials.
func (a agent) requestToken(server string, header ...string) *reply {
	a.t.Helper()
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(a.ClientID) + ":" + url.QueryEscape(a.ClientSecret)))
	return a.send("POST", server+".oidc/token", "application/x-www-form-urlencoded", "grant_type=client_credentials&scope=webid",
		append([]string{"Authorization", "Basic " + basic}, header...)...)
}

// A reply is a response that has been read. Its want methods return it, so that
// checks can be chained.
type reply struct {
	t           *testing.T
	method, url string
	status      int
	header      http.Header
	body        string
}

func (r *reply) wantStatus(status int) *reply {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("%s %s = %d, want %d\n%.200s", r.method, r.url, r.status, status, r.body)
	}
	return r
}

func (r *reply) wantHeader(name, value string) *reply {
	r.t.Helper()
	wantEqual(r.t, name+" of "+r.method+" "+r.url, r.header.Get(name), value)
	return r
}

var linkSyntax = regexp.MustCompile(`<([^>]*)>; rel="([^"]*)"`)

// wantLinks checks the targets of the links with one relation.
func (r *reply) wantLinks(rel string, want ...string) *reply {
	r.t.Helper()
	got := r.linkTargets(rel)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		r.t.Errorf("%s %s (%d): %s links = %v, want %v", r.method, r.url, r.status, rel, got, want)
	}
	return r
}

func (r *reply) linkTargets(rel string) (targets []string) {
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

func (r *reply) jsonFields() map[string]string {
	r.t.Helper()
	return flattenJSON(r.t, []byte(r.body))
}

// flattenJSON flattens a JSON object: {"a":{"b":1}} gives "a.b" the value "1".
func flattenJSON(t *testing.T, data []byte) map[string]string {
	t.Helper()
	var object map[string]json.RawMessage
	if err := json.Unmarshal(data, &object); err != nil {
		t.Fatalf("%v: %s", err, data)
	}
	out := map[string]string{}
	for name, raw := range object {
		text := string(raw)
		if raw[0] == '{' {
			for inner, value := range flattenJSON(t, raw) {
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

// waitForNewETag waits until a write will get a new ETag. The real server makes
// its ETags from file modification times, which advance in steps.
func waitForNewETag() { time.Sleep(15 * time.Millisecond) }
