// Package scenario is the protocol's one end-to-end suite. It uses only what
// any Solid server offers, and runs against the fake Pod and the real server.
package scenario

import (
	"testing"

	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// Run runs every scenario against the server at a URL.
func Run(t *testing.T, server string) {
	for _, s := range []struct {
		name string
		run  func(*testing.T, *fixture.Env)
	}{
		{"the whole story by push", storyByPush},
		{"the whole story by polling with RSA keys", storyByPolling},
		{"set-up is safe to repeat", setUpRepeats},
		{"a grant can narrow but not widen", narrowing},
		{"one of two similar requests is refused", refusal},
		{"a request is cancelled", cancellation},
		{"a request granted twice is withdrawn once", grantedTwice},
		{"one of two consents on a resource is withdrawn", twoConsents},
		{"containers, patterns and writes", containersAndPatterns},
		{"access follows the time window", timeWindow},
		{"an edited record narrows the consent", editedRecord},
		{"a deleted record ends the consent", deletedRecord},
		{"the owner is told of access that remains", remainingAccess},
		{"junk, forgeries and replays are set aside", junk},
		{"a receipt for someone else's data gains nothing", othersData},
		{"a withdrawal is handled after a restart", restart},
		{"a subscriber works without a client", subscriber},
		{"a withdrawal reaches every recipient", delegation},
		{"keys rotate", rotation},
		{"a proxy weakens ETags", weakETags},
		{"reconcile finishes what was cut off after any write", cutOff},
	} {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.run(t, fixture.At(t, server))
		})
	}
}
