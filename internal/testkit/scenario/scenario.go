// Package scenario is the protocol's end-to-end test suite. It uses only what
// any Solid server offers, and runs against the fake Pod and the real server.
package scenario

import (
	"testing"

	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// Run runs every scenario against the server at a URL.
func Run(t *testing.T, server string) {
	for _, c := range []struct {
		name string
		run  func(*testing.T, *fixture.Env)
	}{
		{"the whole lifecycle by push", lifecycleByPush},
		{"the whole lifecycle by polling with RSA keys", lifecycleByPolling},
		{"set-up is safe to repeat", repeatedSetUp},
		{"a grant can narrow but not widen", narrowedGrant},
		{"one of two similar requests is refused", refusal},
		{"a request is cancelled", cancellation},
		{"a request granted twice is withdrawn once", grantedTwice},
		{"one of two consents on a resource is withdrawn", overlappingConsents},
		{"containers, patterns and writes", containersAndPatterns},
		{"data is read as files, in a batch and through a guard", readingData},
		{"one enrolment reads here and adds there", enrolment},
		{"access follows the time window", timeWindow},
		{"an edited record narrows the consent", editedRecord},
		{"a deleted record ends the consent", deletedRecord},
		{"the owner is told of access that remains", remainingAccess},
		{"junk, forgeries and replays are set aside", invalidMessages},
		{"a receipt for someone else's data gains nothing", someoneElsesData},
		{"a withdrawal is handled after a restart", clientRestart},
		{"a subscriber works without a client", subscriberWithoutClient},
		{"a withdrawal reaches every recipient", delegation},
		{"a consent is passed on to a lab", passingOn},
		{"copies are erased in time and the past is forgotten", lifetime},
		{"a consent is renewed and given up", renewalAndGivingUp},
		{"keys rotate", keyRotation},
		{"a proxy weakens ETags", weakETags},
		{"reconcile finishes the work after a crash at any write", crashAfterEachWrite},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.run(t, fixture.At(t, server))
		})
	}
}
