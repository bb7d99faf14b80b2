package watch

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func (e *env) wantSockets(want int) {
	e.t.Helper()
	synctest.Wait()
	if open, reported := e.server.Sockets(), e.State().Sockets; open != want || reported != want {
		e.t.Errorf("%d sockets are open and State reports %d, want %d", open, reported, want)
	}
}

func TestNotificationEndsAConsentOnlyIfTheRecordSaysSo(t *testing.T) {
	inFakeTime(t, Options{AlwaysOpenChannels: true}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.Start()
		e.wantSockets(2) // the inbox and the record
		e.writeRecord(c, func(*vocab.Record) {})
		e.wantEnded()

		e.withdraw(c)
		e.wantEnded("CR-1 withdrawn")
		time.Sleep(time.Second)
		e.wantSockets(1)
	})
}

func TestNotificationDuringAReadCausesAnother(t *testing.T) {
	inFakeTime(t, Options{AlwaysOpenChannels: true}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.interceptReads(replyLate(time.Second))
		e.Start()
		synctest.Wait() // the read that follows connecting is under way
		e.withdraw(c)
		time.Sleep(2 * time.Second)
		e.wantEnded("CR-1 withdrawn")
	})
}

func TestSlowerPollingGoesOnBehindASilentSocket(t *testing.T) {
	inFakeTime(t, Options{AlwaysOpenChannels: true}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.Start()
		e.wantSockets(2)
		e.server.MuteSockets(true)
		e.withdraw(c)
		time.Sleep(7 * pollInterval)
		e.wantEnded()
		time.Sleep(3*pollInterval + time.Second)
		e.wantEnded("CR-1 withdrawn")
	})
}

func TestPollingSpeedsUpWhilePushIsDown(t *testing.T) {
	inFakeTime(t, Options{AlwaysOpenChannels: true}, func(t *testing.T, e *env) {
		c := e.grant()
		e.Start()
		e.wantSockets(2)
		lostAt := e.now()
		e.server.SetPush(false)
		e.withdraw(c)
		time.Sleep(pollInterval + time.Second)
		e.wantEnded("CR-1 withdrawn")
		if state := e.State(); state.Push || state.Err == nil || !state.Since.Equal(lostAt) {
			t.Errorf("with push down since %v, the state is %+v", lostAt, state)
		}

		e.server.SetPush(true)
		time.Sleep(2 * time.Minute)
		if state := e.State(); !state.Push || state.Err != nil || !state.Since.After(lostAt) {
			t.Errorf("with push back, the state is %+v", state)
		}
	})
}

func TestChannelsGoToConsentsInUseUpToMaxChannels(t *testing.T) {
	inFakeTime(t, Options{MaxChannels: 2}, func(_ *testing.T, e *env) {
		consents := []*Consent{e.grant(), e.grant(), e.grant()}
		e.Start()
		e.wantSockets(1) // the inbox
		for _, c := range consents {
			c.MarkUsed()
		}
		time.Sleep(time.Second)
		e.wantSockets(3)
		time.Sleep(channelIdleTimeout + time.Second)
		e.wantSockets(1)
	})
}
