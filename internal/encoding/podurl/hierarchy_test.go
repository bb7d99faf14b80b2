package podurl

import "testing"

func TestCovers(t *testing.T) {
	for _, c := range []struct {
		resource, url string
		want          bool
	}{
		{origin + "a", origin + "a", true},
		{origin + "a/", origin + "a/", true},
		{origin + "a/", origin + "a/b/c", true},
		{origin, origin + "a", true},
		{origin + "a", origin + "a/b", false},
		{origin + "a", origin + "a.meta", false},
		{origin + "a/", origin + "a", false},
		{origin + "a/", origin + "ab/", false},
		{origin + "a/", origin + "a%2Fb", false},
		{"https://pod.example", "https://pod.example.org/", false},
		{"https://", origin, false},
		{"https:/", origin, false},
		{"http://", "http://pod.example/", false},
		{"", origin, false},
	} {
		if got := Covers(c.resource, c.url); got != c.want {
			t.Errorf("Covers(%q, %q) = %v", c.resource, c.url, got)
		}
	}
}

func TestParent(t *testing.T) {
	for url, want := range map[string]string{
		origin + "a/b":  origin + "a/",
		origin + "a/b/": origin + "a/",
		origin + "a":    origin,
		origin:          "",
		"":              "",
	} {
		if got, ok := Parent(url); got != want || ok != (want != "") {
			t.Errorf("Parent(%q) = %q, %v", url, got, ok)
		}
	}
}

func TestAccessControlIsRecognisedUnderEveryName(t *testing.T) {
	for path, want := range map[string]bool{
		".acl": true, "a/x.acl": true, "a/.acr": true, "x.ACL": true, "x.meta.acl": true,
		"x.acl.meta": true, "x.acl.acl": true, "x.acl/": true, "x.acl/y": true, "x.acl%24.a-b": true,
		"acl": false, "x.acls": false, "x.acl.ttl": false, "x.meta": false, "x%252Eacl": false,
	} {
		if got := IsAccessControl(origin + path); got != want {
			t.Errorf("IsAccessControl(%q) = %v", path, got)
		}
	}
	if IsAccessControl("https://pod.acl/x") {
		t.Error("a host is taken for an access-control document")
	}
}

func TestTheConsentDirectoryIsRecognisedAtAnyDepth(t *testing.T) {
	for path, want := range map[string]bool{
		"dco-consent/": true, "dco-consent": true, "alice/dco-consent/records/CR-1": true, "DCO-Consent/x": true,
		"dco-consents/": false, "my-dco-consent/": false, "dco-consent.ttl": false,
	} {
		if got := InConsentDir(origin + path); got != want {
			t.Errorf("InConsentDir(%q) = %v", path, got)
		}
	}
	if InConsentDir("https://dco-consent/x") {
		t.Error("a host is taken for the consent directory")
	}
}

func TestWriteMayChange(t *testing.T) {
	for path, want := range map[string]bool{
		"card": true, "Card": true, "card.meta": true, "card%24.a-b": true, "card.meta%24.a-b": true,
		"cards": false, "card.jpg": false, "card/x": false, "": false,
	} {
		if got := WriteMayChange(origin+path, origin+"card"); got != want {
			t.Errorf("WriteMayChange(%q) = %v", path, got)
		}
	}
	if !WriteMayChange(origin+".meta", origin) || WriteMayChange(origin+"notes", origin) {
		t.Error("a profile that is a container is guarded wrongly")
	}
}
