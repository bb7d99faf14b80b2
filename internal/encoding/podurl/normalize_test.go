package podurl

import (
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

const origin = "https://pod.example/"

// serverPaths pairs a path in a request with the path that the server gives the
// resource.
var serverPaths = []struct{ sent, served string }{
	{`a//b`, `a/b`}, {`a/./b`, `a/b`}, {`a\b`, `a/b`},
	{`a/../x`, `x`}, {`a/%2e%2e/x`, `x`}, {`a/.%2E/x`, `x`}, {`a//../x`, `x`}, {`a\..\x`, `x`},
	{`a%2fb`, `a%2Fb`}, {`a%2Fb`, `a%2Fb`},
	{`%5C`, `%5C`}, {`%252F`, `%252F`}, {`%252e`, `%252e`}, {`..%2F`, `..%2F`},
	{`%78`, `x`}, {`%7E`, `~`}, {`%28`, `(`}, {`%c3%a9`, `%C3%A9`},
	{`:`, `%3A`}, {`+`, `%2B`}, {`;`, `%3B`}, {`$`, `%24`}, {`%23`, `%23`},
	{`x%2Eacl`, `x.acl`},
	{`x?q=1`, `x`},
	{`X`, `X`}, {`x/`, `x/`},

	{`x#me`, `x`}, {`x#a?b/../y`, `x`}, {`x?a#b`, `x`},
	{`é`, `%C3%A9`}, {`a b`, `a%20b`}, {`%25252f`, `%25252F`}, {`%5c`, `%5C`},
	{`../../x`, `x`}, {`a/b/..`, `a/`}, {`a/.`, `a/`}, {`...`, `...`}, {`/`, ``}, {``, ``},
}

func TestPathsAreSpelledAsTheServerSpellsThem(t *testing.T) {
	for _, p := range serverPaths {
		if got, err := Normalize(origin + p.sent); err != nil || got != origin+p.served {
			t.Errorf("Normalize(%q) = %q, %v; want %q", origin+p.sent, got, err, origin+p.served)
		}
	}
}

// A # can reach a server only in a hand-made request line, where it is part of
// the path.
func TestHashInARequestLineIsEncoded(t *testing.T) {
	u, err := url.ParseRequestURI("/a#b")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Normalize("https://pod.example" + u.EscapedPath()); got != origin+"a%23b" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOriginsHaveOneSpelling(t *testing.T) {
	for raw, want := range map[string]string{
		"HTTPS://Pod.Example/A":        "https://pod.example/A",
		"https://pod.example":          "https://pod.example/",
		"https://pod.example?x=/y":     "https://pod.example/",
		"https://pod.example:443/x":    "https://pod.example/x",
		"https://pod.example:0443/x":   "https://pod.example/x",
		"https://pod.example:/x":       "https://pod.example/x",
		"https://pod.example:80/x":     "https://pod.example:80/x",
		"http://pod.example:80/x":      "http://pod.example/x",
		"http://pod.example:443/x":     "http://pod.example:443/x",
		"http://localhost:03000/x":     "http://localhost:3000/x",
		"http://127.0.0.1:65535/x":     "http://127.0.0.1:65535/x",
		"http://[0:0:0:0:0:0:0:1]:80/": "http://[::1]/",
		"https://[2001:DB8::1]:8443/x": "https://[2001:db8::1]:8443/x",
		"https://pod.example./x":       "https://pod.example./x",
		"https://1pod.example2/x":      "https://1pod.example2/x",
	} {
		if got, err := Normalize(raw); err != nil || got != want {
			t.Errorf("Normalize(%q) = %q, %v; want %q", raw, got, err, want)
		}
	}
}

// refusedURLs maps each URL to text that its error must contain.
var refusedURLs = map[string]string{
	"":                                      "https://",
	"health/x":                              "https://",
	"//pod.example/x":                       "https://",
	" https://pod.example/x":                "https://",
	"ftp://pod.example/x":                   "https://",
	"httpſ://pod.example/x":                 "https://",
	"https:///x":                            "no host",
	"https://":                              "no host",
	"https://pod.example@other.example/":    "user name",
	`https://pod.example\@other.example/`:   "user name",
	`https://pod.example\x`:                 "in its host",
	"https://pod%2Eexample/":                "in its host",
	"https://*.example/":                    "in its host",
	"https://pöd.example/":                  "xn--",
	"https://pod.example:65536/":            "port",
	"https://pod.example:+1/":               "port",
	"http://127.1/":                         "IPv4",
	"http://0x7f000001/":                    "IPv4",
	"http://127.0.0.01/":                    "IPv4",
	"http://127.0.0.1./":                    "IPv4",
	"http://[fe80::1%25eth0]/":              "IPv6",
	"http://[1.2.3.4]/":                     "IPv6",
	origin + "%zz":                          "hexadecimal",
	origin + "x%2":                          "hexadecimal",
	origin + "%ff":                          "UTF-8",
	origin + "%c0%ae":                       "UTF-8",
	origin + "%c3/%a9":                      "UTF-8",
	origin + "x.a\tcl":                      "control",
	origin + "x.acl ":                       "space",
	origin + `a\\b`:                         "ambiguous",
	origin + `%25%32f`:                      "ambiguous",
	origin + strings.Repeat("a", MaxLength): "longer",
	origin + strings.Repeat("é", 2000):      "longer",
}

func TestInvalidOrAmbiguousURLsAreRefusedWithTheCause(t *testing.T) {
	for raw, cause := range refusedURLs {
		got, err := Normalize(raw)
		if err == nil || !strings.Contains(err.Error(), cause) || len(err.Error()) > 400 {
			t.Errorf("Normalize(%.80q) = %q, %v; want a short error about %q", raw, got, err, cause)
		}
	}
}

func TestErrorsLeaveOutPasswords(t *testing.T) {
	_, err := Normalize("https://alice:hunter2@pod.example/x")
	if err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestNormalURLsAreNotCopied(t *testing.T) {
	for _, raw := range []string{origin + "a/b.ttl", "http://127.0.0.1:3000/", origin + "caf%C3%A9/.meta", origin + "card#me"} {
		if n := testing.AllocsPerRun(10, func() { _, _ = Normalize(raw) }); n != 0 {
			t.Errorf("Normalize(%q) allocates %v times", raw, n)
		}
	}
}

// checkNormalize checks that IsNormalAndUnreserved agrees with appendNormal, and
// that net/url reads the normal form of raw unchanged.
func checkNormalize(t *testing.T, raw string) {
	t.Helper()
	if IsNormalAndUnreserved(raw) {
		if full, err := appendNormal(nil, raw); err != nil || string(full) != raw || Reserved(raw) {
			t.Fatalf("%q passes the fast path, but it becomes %q, %v and Reserved is %v", raw, full, err, Reserved(raw))
		}
	}
	got, err := Normalize(raw)
	if err != nil {
		return
	}
	if again, err := Normalize(got); err != nil || again != got {
		t.Fatalf("%q becomes %q, and then %q, %v", raw, got, again, err)
	}
	u, err := url.Parse(got)
	if err != nil || u.Scheme+"://"+u.Host+u.EscapedPath() != got || u.ResolveReference(u).String() != got {
		t.Fatalf("%q becomes %q, which net/url reads as %v, %v", raw, got, u, err)
	}
	if parent, ok := Parent(got); ok && (!Covers(parent, got) || Covers(got, parent)) {
		t.Fatalf("the parent of %q is %q", got, parent)
	}
}

func TestTheFastPathAgreesWithFullNormalization(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	join := func(most int, parts ...string) string {
		var s string
		for range r.IntN(most + 1) {
			s += parts[r.IntN(len(parts))]
		}
		return s
	}
	fastPathCount := 0
	for range 50000 {
		raw := "http" + join(1, "s") + "://" + join(3, "pod", "P", ".", "1", "0x", "f", "1.2.3.", "-") +
			join(1, ":80", ":443", ":0", ":08", ":65536", ":3000", ":") + "/" +
			join(6, "/", ".", "a", "o", "-", ".acl", ".ACR", "ac", "l", ".meta", "dco-consent", "dcO-Consent", "%2e", "%24", "%25", "2f", "%C3", "%A9", "%a9", `\`, "?")
		checkNormalize(t, raw)
		if IsNormalAndUnreserved(raw) {
			fastPathCount++
		}
	}
	if fastPathCount < 1000 {
		t.Errorf("only %d URLs took the fast path", fastPathCount)
	}
}

func FuzzNormalize(f *testing.F) {
	for _, p := range serverPaths {
		f.Add(origin + p.sent)
	}
	for raw := range refusedURLs {
		if len(raw) < 100 {
			f.Add(raw)
		}
	}
	f.Fuzz(checkNormalize)
}
