package recordstatus

import (
	"net/url"
	"path"
	"testing"
)

// Whatever a record says, a link in it can lead only to a record beside it.
func FuzzSuccessorIn(f *testing.F) {
	const record = "https://alice.example/dco-consent/records/CR-1"
	for _, target := range []string{"<CR-2>", "<../keys>", "<CR-2/x>", "<%2e%2e>", "<CR-2?x>", "<https://evil.example/CR-2>", `"` + Beside(record, `..`) + `"`} {
		f.Add([]byte("<> <" + isReplacedBy + "> " + target + " ."))
	}
	f.Fuzz(func(t *testing.T, turtle []byte) {
		id := successorIn(turtle, record)
		if id == "" {
			return
		}
		u, err := url.Parse(Beside(record, id))
		if err == nil && (u.Host != "alice.example" || path.Dir(path.Clean(u.Path)) != "/dco-consent/records" || u.RawQuery != "") {
			t.Errorf("the link leads to %s", u)
		}
	})
}
