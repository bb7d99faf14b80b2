package fakepod

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestAWriteMustFitTheQuota(t *testing.T) {
	env := newTestEnv(t, Options{})
	pod := env.alice.Storage
	env.SetQuota(pod, env.Usage(pod)+10)
	env.expectPut(413, pod+"a", strings.Repeat("x", 11))
	env.expectPut(201, pod+"a", strings.Repeat("x", 10))
	env.expectPut(205, pod+"a", strings.Repeat("y", 10))
	env.expectPut(413, pod+"b", "x")

	env.SetQuota(pod, env.Usage(pod)-5)
	env.expectPut(413, pod+"a", strings.Repeat("x", 6))
	env.expect(205, "DELETE", pod+"a", "")
	env.expectPut(201, pod+"b", "x")

	env.SetQuota(pod, -1)
	env.expectPut(201, pod+"a", strings.Repeat("x", 100))
}

func TestARestoredBackupReplacesOneStorage(t *testing.T) {
	stopped := time.Now()
	env := newTestEnv(t, Options{Now: func() time.Time { return stopped }})
	pod := env.alice.Storage
	env.expectPut(201, pod+"dir/kept", "old")
	saved := env.expect(200, "GET", pod+"dir/kept", "").header.Get("ETag")
	restore := env.Backup(pod)
	bob, err := env.NewAccount("bob")
	if err != nil {
		t.Fatal(err)
	}

	seen := map[string]bool{saved: true}
	for range 2 {
		env.expectPut(205, pod+"dir/kept", "new")
		tag := env.expect(200, "GET", pod+"dir/kept", "").header.Get("ETag")
		if seen[tag] {
			t.Errorf("the ETag %s is used for a second version", tag)
		}
		seen[tag] = true
		env.expectPut(201, pod+"later", "")
		env.expect(201, "PUT", pod+"dir/.acl", "", "Content-Type", turtleType)
		env.expect(403, "GET", pod+"dir/kept", "")

		restore()
		if got := env.expect(200, "GET", pod+"dir/kept", ""); got.body != "old" || got.header.Get("ETag") != saved {
			t.Errorf("restored %q with the ETag %s, want %q with %s", got.body, got.header.Get("ETag"), "old", saved)
		}
		env.expect(404, "GET", pod+"later", "")
		env.expect(200, "GET", bob.Storage+"README", "")
	}
}

func TestRepliesAreDatedByTheServersClock(t *testing.T) {
	now := time.Now().Add(time.Hour)
	env := newTestEnv(t, Options{Now: func() time.Time { return now }})
	got := env.expect(404, "GET", env.alice.Storage+"missing", "").header.Get("Date")
	if want := now.UTC().Format(http.TimeFormat); got != want {
		t.Errorf("Date = %q, want %q", got, want)
	}
}
