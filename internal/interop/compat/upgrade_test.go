package compat

import (
	"net/http"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// The released owner did not note what access came before a grant, so a rule that
// has lost its name may be the person's own. It is reported, and removed on request.
func renamedReleasedRules(s *session, _, current string) {
	granted, friend := s.askAndGrant(), s.Party("friend")
	s.Must(othertools.New(s.alice.HTTP).Share(s.t.Context(), s.use.Resource, friend.WebID, othertools.Read))
	s.replaceOwner(current)

	s.owner.do("Withdraw", granted.ID)
	head, err := s.alice.HTTP.Head(s.t.Context(), s.use.Resource)
	s.Must(err)
	want := []owner.Access{{Resource: s.use.Resource, Modes: vocab.Read, Rules: head.Links("acl")[0], Via: "agent"}}
	wantEqual(s.t, "the remaining access", want, s.consents()[0].Remaining)
	s.app.WantStatus(s.use.Resource, http.StatusOK)

	s.owner.do("RemoveRemaining", granted.ID)
	wantEqual(s.t, "the remaining access", nil, s.consents()[0].Remaining)
	s.app.WantStatus(s.use.Resource, http.StatusForbidden)
	friend.WantStatus(s.use.Resource, http.StatusOK)
	s.alice.WantStatus(s.use.Resource, http.StatusOK)
}

// The current owner leaves reserves, a schedule and ledger fields that the released
// one does not know. Neither may misread what the other has done.
func ownersTakeTurns(s *session, released, current string) {
	s.replaceOwner(current)
	s.askAndRefuse()
	var ids, files []string
	for _, path := range []string{"first.ttl", "second.ttl", "third.ttl"} {
		s.use.Resource = s.alice.Put(path)
		ids, files = append(ids, s.askAndGrant().ID), append(files, s.use.Resource)
	}
	wantWithdrawn := func(n int) {
		s.t.Helper()
		want, got := map[string]revoke.Cause{}, map[string]revoke.Cause{}
		for i, id := range ids {
			cause, status := revoke.Withdrawn, http.StatusForbidden
			if i >= n {
				cause, status = "", http.StatusOK
			}
			want[id] = cause
			s.app.WantStatus(files[i], status)
		}
		for _, c := range s.consents() {
			got[c.ID] = c.Cause
			wantEqual(s.t, "the remaining access", nil, c.Remaining)
		}
		wantEqual(s.t, "the endings", want, got)
	}
	s.owner.do("Withdraw", ids[0])
	s.owner.do("Reconcile", peer.None{})
	for _, path := range []string{"schedule", "finished", "ledgers/" + ids[1] + ".reserve.txt"} {
		s.alice.WantStatus(s.alice.ConsentURL(path), http.StatusOK)
	}

	s.replaceOwner(released)
	wantWithdrawn(1)
	s.owner.do("Withdraw", ids[1])
	wantWithdrawn(2)

	s.replaceOwner(current)
	wantWithdrawn(2)
	s.wantCheck(s.use, "")
	s.owner.do("Withdraw", ids[2])
	wantWithdrawn(3)
}

func (s *session) consents() []peer.Consent {
	s.t.Helper()
	return call[[]peer.Consent](s.owner, "Consents", peer.None{})
}
