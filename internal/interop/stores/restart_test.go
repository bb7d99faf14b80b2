package stores_test

import (
	"path/filepath"
	"strings"
	"testing"
)

func newBoltWorld(t *testing.T) *world {
	w := newWorld(t)
	w.settings.File = filepath.Join(t.TempDir(), "consents.db")
	return w
}

func TestHandlerThatWasKilledRunsAfterRestart(t *testing.T) {
	t.Parallel()
	w := newBoltWorld(t)
	first := w.start()
	withdrawn, kept := first.give("withdrawn.ttl"), first.give("kept.ttl")
	if out, err := w.command().CombinedOutput(); err == nil || !strings.Contains(string(out), "another process has it open") {
		t.Errorf("a second process on the file: %v\n%s", err, out)
	}

	first.hang()
	w.Withdraw(withdrawn.id)
	first.awaitHandlerStart(withdrawn)
	first.kill()
	w.unacknowledged(withdrawn)

	second := w.start()
	must(t, second.decides(withdrawn, "withdrawn"))
	must(t, second.decides(kept, "allowed"))
	w.AwaitAcknowledged(withdrawn.id)
	second.handled(withdrawn)
	if r := second.report(); r.Loaded != 1 || r.Reads[withdrawn.id] != 0 {
		t.Errorf("the ending did not come from the file: %+v", r)
	}
	second.await("the work to be stored as done", finished)
	second.kill()

	third := w.start()
	third.await("nothing to be left", finished)
	must(t, third.decides(withdrawn, "withdrawn"))
	third.handled()
}

func TestWithdrawalWhileDownIsHandledAfterRestart(t *testing.T) {
	t.Parallel()
	w := newBoltWorld(t)
	first := w.start()
	withdrawn, answered := first.give("withdrawn.ttl"), first.ask("answered.ttl")
	first.kill()

	w.Withdraw(withdrawn.id)
	w.grant(answered)
	w.unacknowledged(withdrawn)

	second := w.start()
	must(t, second.decides(withdrawn, "withdrawn"))
	w.AwaitAcknowledged(withdrawn.id)
	second.handled(withdrawn)
	w.Eventually(func() error { return second.decides(answered, "allowed") })
}
