package inbox_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func junkUnlessGood(_ context.Context, text string) error {
	switch text {
	case "good":
		return nil
	case "kept":
		return inbox.ErrKeep
	}
	return inbox.Junk("it is not a message")
}

func TestAnInboxWhoseListingIsOverTheLimitRecovers(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, junkUnlessGood)
		kept := in.post("kept")
		in.wantDrainToHandle("kept")
		junk := []string{in.post("junk 1"), in.post("junk 2"), in.post("junk 3")}
		in.post("good")

		// While there is junk, the listing describes two pieces of it and goes on for ever.
		var listings atomic.Int32
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !strings.HasSuffix(r.URL.Path, podurl.RecipientInboxPath) || listings.Add(1) > 2 {
				next.ServeHTTP(w, r)
				return
			}
			n := listings.Load()
			fmt.Fprintf(w, "<%s> a <urn:file>. <../owner> a <urn:file>. <%s> a <urn:file>, <urn:text>. <", junk[n-1], junk[n])
			fmt.Fprint(w, strings.Repeat("x", 33<<20))
		})
		in.wantDrainToHandle("good", "junk 1", "junk 2", "junk 3")
		if !in.Contains(kept) {
			t.Error("a kept message was forgotten")
		}
		in.wantStored(podurl.RecipientInboxPath, "kept")
		_, err := in.agent.HTTP.Head(t.Context(), in.agent.Storage+podurl.OwnerPath)
		env.Must(err)
	})
}

func TestCopiesOfJunkAreBoundedInNumberAndSize(t *testing.T) {
	for _, tc := range []struct{ posts, size, want int }{{300, 10, 256}, {6, 1 << 20, 4}} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			in := newTestInbox(env, junkUnlessGood)
			for round := range 2 {
				for i := range tc.posts / 2 {
					in.post(fmt.Sprintf("%d %03d", round, i) + strings.Repeat("x", tc.size-5))
				}
				_, err := in.Drain(t.Context(), time.Minute)
				env.Must(err)
				time.Sleep(time.Hour)
			}
			in.wantStored(podurl.RecipientInboxPath)
			if copies, err := in.agent.HTTP.List(t.Context(), in.agent.Storage+podurl.SetAsidePath); len(copies) != tc.want {
				t.Errorf("%+v: %d copies (%v)", tc, len(copies), err)
			}
		})
	}
}

func TestJunkIsDeletedFromAPodThatHasNoRoomForACopy(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		in := newTestInbox(env, junkUnlessGood)
		in.post("junk")
		in.post("good")
		env.Fake.SetQuota(in.agent.Storage, 1)
		in.wantDrainToHandle("good", "junk")
		in.wantStored(podurl.RecipientInboxPath)
	})
}
