package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const prefixes = `@prefix sec: <https://w3id.org/security#>. @prefix dco: <http://example.org/dco#>.
@prefix pim: <http://www.w3.org/ns/pim/space#>. @prefix solid: <http://www.w3.org/ns/solid/terms#>.
@prefix foaf: <http://xmlns.com/foaf/0.1/>.
`

// The public key of RFC 8032's first test vector, and its Multikey.
const (
	rfcKey      = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"
	rfcMultikey = `"z6MktwupdmLXVVqTzCw4i46r4uGyosGXRnR3XjN4Zq7oMMsw"`
)

func rsaKey(bits uint) *rsa.PublicKey {
	n := new(big.Int).Lsh(big.NewInt(1), bits-1)
	return &rsa.PublicKey{N: n.SetBit(n, 0, 1), E: 65537}
}

func parse(t *testing.T, turtle string) *Profile {
	t.Helper()
	g, err := rdf.ParseTurtle([]byte(prefixes+turtle), aliceProfile)
	if err != nil {
		t.Fatal(err)
	}
	p, err := ParseProfile(g, alice)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestAProfileIsReadForItsOwnWebIDAlone(t *testing.T) {
	got := parse(t, `<#me> foaf:name "Alice"@en; solid:oidcIssuer </>, "text"; pim:storage <../>, <file>, <urn:x>;
		dco:subjectInbox <../dco-consent/inbox/>; dco:recipientInbox <../dco-consent/notices/>; sec:assertionMethod <#k>.
		<#k> sec:publicKeyMultibase `+rfcMultikey+`; sec:expires "2031-01-01T00:00:00Z", "2030-01-01T01:00:00+01:00".
		<#other> solid:oidcIssuer <https://other.example/>; sec:assertionMethod <#k2>.
		<#me> sec:authentication <#k2>. <#k2> sec:publicKeyMultibase `+rfcMultikey+`; sec:controller <#me>.`)
	pub, _ := hex.DecodeString(rfcKey)
	want := &Profile{
		WebID: alice, Name: "Alice", Issuers: []string{server}, Storages: []string{server + "alice/"},
		SubjectInbox: server + "alice/dco-consent/inbox/", RecipientInbox: server + "alice/dco-consent/notices/",
		Keys: []Key{{aliceProfile + "#k", ed25519.PublicKey(pub), time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}},
	}
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(Profile{})); diff != "" {
		t.Error(diff)
	}
	if _, err := ParseProfile(nil, alice); err == nil {
		t.Error("an empty document is a profile")
	}
}

func TestAProfileCannotAimSendersAtOtherContainers(t *testing.T) {
	for _, url := range []string{"/bob/photos/", "/bob/dco-consent/", "/bob/dco-consent/records/", "/bob/dco-consent/inbox",
		"/bob/dco-consent/inbox/%2e%2e/ledgers/", "/bob/dco-consent/records/dco-consent/inbox/", "/bob/?/dco-consent/inbox/", "//dco-consent/inbox/"} {
		if p := parse(t, "<#me> dco:subjectInbox <"+url+">."); p.SubjectInbox != "" {
			t.Errorf("%s gave the inbox %s", url, p.SubjectInbox)
		}
	}
}

func TestADoubtfulKeyIsLeftOutAndTheOthersKept(t *testing.T) {
	goodID, good := keyListing(t, edKey(1))
	_, other, _ := strings.Cut(good, `"`)
	other, _, _ = strings.Cut(other, `"`)
	huge := pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(rsaKey(maxRSABits + 1))})
	for _, about := range []string{
		`sec:publicKeyMultibase ` + rfcMultikey + `; sec:controller <#other>`,
		`sec:publicKeyMultibase ` + rfcMultikey + `; sec:revoked "2999-01-01T00:00:00Z"`,
		`sec:publicKeyMultibase ` + rfcMultikey + `; sec:expires "last week"`,
		`sec:publicKeyMultibase ` + rfcMultikey + `; sec:expiration "2030-01-01T00:00:00"`,
		`sec:publicKeyMultibase ` + rfcMultikey + `; sec:expires "0001-01-01T00:00:00Z"`,
		`sec:publicKeyMultibase ` + rfcMultikey + `, "` + other + `"`,
		`sec:publicKeyMultibase "z6Mktwup"`,
		`sec:publicKeyPem "not PEM"`,
		`sec:publicKeyPem """` + string(huge) + `"""`,
		`a sec:Multikey`,
	} {
		p := parse(t, good+"<#me> sec:assertionMethod <#k>. <#k> "+about+".")
		if len(p.Keys) != 1 || p.Keys[0].ID != goodID || len(p.externalKeys) != 0 {
			t.Errorf("%.80s: keys %v", about, p.Keys)
		}
	}
}

func TestPublishedKeysReadBack(t *testing.T) {
	ids := map[string]bool{}
	for _, pub := range []crypto.PublicKey{edKey(1), edKey(2), rsaKey(2048)} {
		id, turtle := keyListing(t, pub)
		key, ok := parse(t, turtle).Key(id)
		if !ok || !pub.(publicKey).Equal(key.Public) || !key.Retired.IsZero() || ids[id] || !strings.HasPrefix(id, aliceProfile+"#key-") {
			t.Errorf("%s read back as %+v", id, key)
		}
		ids[id] = true
	}
	for _, pub := range []crypto.PublicKey{nil, ed25519.PublicKey{1}, (*rsa.PublicKey)(nil), &ecdsa.PublicKey{}} {
		if _, err := KeyGraph(alice, pub); err == nil {
			t.Errorf("%T was accepted", pub)
		}
	}
}

func TestAnIndentedPKCS1KeyWithCRLFIsRead(t *testing.T) {
	text := string(pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(rsaKey(2048))}))
	p := parse(t, `<#me> sec:assertionMethod <#k>. <#k> sec:publicKeyPem """`+strings.ReplaceAll("\n"+text, "\n", "\r\n\t  ")+`""".`)
	if len(p.Keys) != 1 || !rsaKey(2048).Equal(p.Keys[0].Public) {
		t.Errorf("keys %v", p.Keys)
	}
}

func TestTooManyKeysAreRefused(t *testing.T) {
	var g rdf.Graph
	for i := range maxKeys + 1 {
		g.Add(rdf.IRI(alice), secAssertionMethod, rdf.IRI(fmt.Sprint(aliceProfile, "#k", i)))
	}
	if _, err := ParseProfile(g, alice); err == nil {
		t.Error("no error")
	}
}

func FuzzParseProfile(f *testing.F) {
	for _, pub := range []crypto.PublicKey{edKey(1), rsaKey(2048)} {
		_, turtle := keyListing(f, pub)
		f.Add([]byte(prefixes + turtle + `<#me> dco:subjectInbox </dco-consent/inbox/>; pim:storage </>; foaf:name "A".`))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, _ := rdf.ParseTurtle(data, aliceProfile)
		p, err := ParseProfile(g, alice)
		if err != nil {
			return
		}
		for _, key := range p.Keys {
			if _, err := KeyID(alice, key.Public); err != nil || !g.Has(rdf.IRI(alice), secAssertionMethod, rdf.IRI(key.ID)) {
				t.Errorf("accepted the key %+v", key)
			}
		}
		for _, url := range []string{p.SubjectInbox, p.RecipientInbox} {
			if url != "" && !podurl.InConsentDir(url) {
				t.Errorf("accepted the inbox %q", url)
			}
		}
	})
}
