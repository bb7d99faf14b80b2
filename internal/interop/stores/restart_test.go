package stores_test

import (
	"path/filepath"
	"strings"
	"testing"
)

func newBoltEnv(t *testing.T) *testEnv {
	env := newTestEnv(t)
	env.settings.File = filepath.Join(t.TempDir(), "consents.db")
	return env
}

func TestHandlerThatWasKilledRunsAfterRestart(t *testing.T) {
	t.Parallel()
	env := newBoltEnv(t)
	first := env.startProcess()
	withdrawn, kept := first.askAndGrant("withdrawn.ttl"), first.askAndGrant("kept.ttl")
	if out, err := env.command().CombinedOutput(); err == nil || !strings.Contains(string(out), "another process has it open") {
		t.Errorf("a second process on the file: %v\n%s", err, out)
	}

	first.hangHandlers()
	env.Withdraw(withdrawn.id)
	first.awaitHandlerStart(withdrawn)
	first.kill()
	env.wantUnacknowledged(withdrawn)

	second := env.startProcess()
	must(t, second.checkDecision(withdrawn, "withdrawn"))
	must(t, second.checkDecision(kept, "allowed"))
	env.AwaitAcknowledged(withdrawn.id)
	second.wantHandled(withdrawn)
	if r := second.report(); r.Loaded != 1 || r.Reads[withdrawn.id] != 0 {
		t.Errorf("the ending did not come from the file: %+v", r)
	}
	second.await("the work to be stored as done", noUnfinishedWork)
	second.kill()

	third := env.startProcess()
	third.await("nothing to be left", noUnfinishedWork)
	must(t, third.checkDecision(withdrawn, "withdrawn"))
	third.wantHandled()
}

func TestWithdrawalWhileDownIsHandledAfterRestart(t *testing.T) {
	t.Parallel()
	env := newBoltEnv(t)
	first := env.startProcess()
	withdrawn, answered := first.askAndGrant("withdrawn.ttl"), first.ask("answered.ttl")
	first.kill()

	env.Withdraw(withdrawn.id)
	env.grant(answered)
	env.wantUnacknowledged(withdrawn)

	second := env.startProcess()
	must(t, second.checkDecision(withdrawn, "withdrawn"))
	env.AwaitAcknowledged(withdrawn.id)
	second.wantHandled(withdrawn)
	env.Eventually(func() error { return second.checkDecision(answered, "allowed") })
}
