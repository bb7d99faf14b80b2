package protocol

import (
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func wantNotOwner(t *testing.T, d *identity.Directory, webID, url string) {
	t.Helper()
	if err := d.Owns(t.Context(), webID, url); !errors.Is(err, identity.ErrNotOwner) {
		t.Errorf("Owns(%s, %s) = %v", webID, url, err)
	}
}

func TestIdentity(t *testing.T) {
	edKey, _, err := ed25519.GenerateKey(nil)
	must(t, err)
	rsaKey, err := rsa.GenerateKey(nil, 2048)
	must(t, err)

	rig.Each(t, func(t *testing.T, server string) {
		alice, bob, ctx := newAgent(t, server, "alice"), newAgent(t, server, "bob"), t.Context()
		d := identity.NewDirectory(bob.client, nil)
		data := alice.Storage + "health/fitness.ttl"
		links := map[string]string{identity.StorageLink: alice.Storage, identity.SubjectInboxLink: alice.Storage + podurl.SubjectInboxPath}

		t.Run("a fresh Pod is found, and proves nothing until set-up", func(t *testing.T) {
			if got, err := identity.FindStorage(ctx, alice.client, alice.WebID); got != alice.Storage {
				t.Fatalf("FindStorage = %q, %v", got, err)
			}
			wantNotOwner(t, d, alice.WebID, data)
			alice.setUp(t)
			if got, err := d.Storage(ctx, alice.WebID); got != alice.Storage {
				t.Errorf("Storage = %q, %v", got, err)
			}
		})

		t.Run("ownership takes four requests, then none", func(t *testing.T) {
			must(t, alice.client.Put(ctx, data, "text/turtle", nil, unconditional))
			cold := identity.NewDirectory(bob.client, nil)
			bob.requests()
			for range 2 {
				must(t, cold.Owns(ctx, alice.WebID, alice.Storage+podurl.RecordsPath+"CR-1", data))
			}
			bob.wantRequests(t, "HEAD", "GET", "HEAD", "GET")
			must(t, cold.Owns(ctx, alice.WebID, alice.Storage, alice.Storage+"not/there/yet/"))
		})

		t.Run("a neighbour's claims gain nothing", func(t *testing.T) {
			bob.setUp(t)
			must(t, identity.Publish(ctx, bob.client, bob.WebID, links, nil))
			for _, url := range []string{data, alice.Storage, server, bob.Storage + "../" + data[len(server):]} {
				wantNotOwner(t, d, bob.WebID, url)
			}
			if got, err := d.Storage(ctx, bob.WebID); !errors.Is(err, identity.ErrNotOwner) {
				t.Errorf("Storage = %q, %v", got, err)
			}
		})

		t.Run("keys are published, retired and removed", func(t *testing.T) {
			alice.requests()
			for range 2 {
				must(t, identity.Publish(ctx, alice.client, alice.WebID, links, edKey))
			}
			must(t, identity.Publish(ctx, alice.client, alice.WebID, links, rsaKey.Public()))
			must(t, identity.Publish(ctx, alice.client, alice.WebID, links, rsaKey.Public()))
			alice.wantRequests(t, "GET", "PATCH", "GET", "GET", "PATCH", "GET")

			edID, _ := identity.KeyID(alice.WebID, edKey)
			rsaID, _ := identity.KeyID(alice.WebID, rsaKey.Public())
			if key, err := d.Key(ctx, alice.WebID, rsaID); err != nil || !rsaKey.PublicKey.Equal(key.Public) {
				t.Errorf("Key = %+v, %v", key, err)
			}
			retired := time.Date(2030, 1, 2, 3, 4, 5, 6e6, time.UTC)
			must(t, identity.RetireKey(ctx, alice.client, alice.WebID, edID, retired.Add(time.Hour)))
			must(t, identity.RetireKey(ctx, alice.client, alice.WebID, edID, retired))
			must(t, identity.RemoveKey(ctx, alice.client, alice.WebID, rsaID))
			d.Forget(alice.WebID)
			p, err := d.Profile(ctx, alice.WebID)
			must(t, err)
			if len(p.Keys) != 1 || !edKey.Equal(p.Keys[0].Public) || !p.Keys[0].Retired.Equal(retired) ||
				p.SubjectInbox != links[identity.SubjectInboxLink] || len(p.Issuers) != 1 {
				t.Errorf("Profile = %+v", p)
			}
		})

		t.Run("a container cannot make itself a storage", func(t *testing.T) {
			box := alice.Storage + "shared/"
			req, err := http.NewRequestWithContext(ctx, http.MethodPut, box, nil)
			must(t, err)
			req.Header.Set("Content-Type", "text/turtle")
			req.Header.Add("Link", `<http://www.w3.org/ns/pim/space#Storage>; rel="type"`)
			req.Header.Add("Link", fmt.Sprintf("<%s>; rel=%q", bob.WebID, identity.OwnerLink))
			resp, err := alice.client.HTTP(nil).Do(req)
			must(t, err)
			resp.Body.Close()
			if resp.StatusCode != http.StatusCreated {
				t.Fatal(resp.Status)
			}
			var typed rdf.Graph
			typed.Add(rdf.IRI(box), rdf.Type, rdf.IRI("http://www.w3.org/ns/pim/space#Storage"))
			if err := alice.client.Patch(ctx, box+".meta", nil, typed, unconditional); podhttp.Status(err) == 0 {
				t.Errorf("editing the container's description: %v", err)
			}
			must(t, d.Owns(ctx, alice.WebID, box+"a"))
			wantNotOwner(t, d, bob.WebID, box+"a")
		})
	})
}

// startInMemory runs Community Solid Server in its default configuration,
// where the server's root is itself a storage that anyone can write to.
func startInMemory(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	port := strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
	must(t, l.Close())
	server := "http://localhost:" + port + "/"

	rig.CSS(t, rig.WAC) // installs the server if need be
	cmd := exec.Command("node", "--require", "./loopback.cjs", "node_modules/@solid/community-server/bin/server.js",
		"--config", "@css:config/default.json", "--port", port, "--baseUrl", server, "--loggingLevel", "error")
	cmd.Dir, cmd.Env, cmd.Stderr = rig.Dir(), append(os.Environ(), "DCO_CSS_LIFELINE=1"), t.Output()
	_, err = cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})

	c := podhttp.New(podhttp.Options{AllowHosts: []string{"localhost"}})
	defer c.Close()
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(200 * time.Millisecond) {
		if _, err := c.Head(t.Context(), server); err == nil {
			return server
		} else if time.Now().After(deadline) {
			t.Fatalf("the server did not start: %v", err)
		}
	}
}

func TestAPodUnderAWritableRootBelongsToItsOwnOwner(t *testing.T) {
	server, ctx := startInMemory(t), t.Context()
	alice, bob := newAgent(t, server, "alice"), newAgent(t, server, "bob")
	data := alice.Storage + "health/fitness.ttl"
	directory := func() *identity.Directory { return identity.NewDirectory(bob.client, nil) }

	bob.writeOwnerDocument(t, server)
	bob.writeOwnerDocument(t, server+"notes/")
	must(t, directory().Owns(ctx, bob.WebID, server+"notes/a"))
	wantNotOwner(t, directory(), bob.WebID, data)

	alice.setUp(t)
	must(t, directory().Owns(ctx, alice.WebID, data, alice.Storage))
	wantNotOwner(t, directory(), bob.WebID, data)
	wantNotOwner(t, directory(), bob.WebID, server)

	alice.writeOwnerDocument(t, server+"notes/")
	wantNotOwner(t, directory(), alice.WebID, server+"notes/a")

	private := fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#>.
		<#owner> a acl:Authorization; acl:agent <%s>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control.`, alice.WebID)
	must(t, alice.client.Put(ctx, alice.Storage+".acl", "text/turtle", []byte(private), unconditional))
	_, err := alice.client.Anonymous().Head(ctx, alice.Storage)
	wantStatus(t, err, http.StatusUnauthorized)
	wantNotOwner(t, directory(), bob.WebID, data)
}
