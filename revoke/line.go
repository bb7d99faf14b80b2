package revoke

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// link makes next the successor of previous, if its receipt says so. Either may be nil. The
// caller holds s.mu.
func (s *Subscriber) link(previous, next *subscription) {
	if previous == nil || next == nil || previous.next != nil || !previous.isDirect || previous.Terms.Subject != next.Terms.Subject {
		return
	}
	if slices.Contains(earlierOnes(previous), next) { // a subject can sign receipts that replace each other
		return
	}
	previous.next, next.previous = next, previous
	s.watcher.SetSuccessor(previous.Consent, next.Consent, next.from)
}

// earlierOnes returns sub and the consents that it replaces, latest first. The caller holds s.mu.
func earlierOnes(sub *subscription) (line []*subscription) {
	for ; sub != nil; sub = sub.previous {
		line = append(line, sub)
	}
	return line
}

// findSuccessor is the watcher's FindSuccessor. It starts to watch the renewal that a record links to.
func (s *Subscriber) findSuccessor(ctx context.Context, c *watch.Consent, linked string) error {
	if linked == "" {
		return nil
	}
	chain, _, err := s.watcher.FetchRenewal(ctx, c.Record, linked)
	if chain != nil && chain.Leaf().Replaces == c.ID {
		_ = s.add(ctx, chain) // it fails only if the ID is another consent's
	}
	return err
}

// lookForRenewal is for a consent that has expired, as it may have long after it was
// replaced. An outage does not hold up its handler.
func (s *Subscriber) lookForRenewal(ctx context.Context, sub *subscription) {
	if !sub.isDirect || sub.Ending().Cause != recordstatus.Expired || sub.Successor() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, watch.KeyLookupTimeout)
	defer cancel()
	linked, _ := recordstatus.FetchSuccessor(ctx, s.agent.HTTP, sub.Record)
	_ = s.findSuccessor(ctx, sub.Consent, linked)
}

// followLine returns the consents that share sub's fate, and the one that decides it: the
// renewal that is in force, or the last to have ended.
func (s *Subscriber) followLine(sub *subscription) (line []*subscription, last *subscription) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for last = sub; last.next != nil && last.Ending() != nil; last = last.next {
		end := *last.Ending()
		if end.EndsSuccessors() {
			s.watcher.End(last.next.Consent, end)
		} else if end.Cause != recordstatus.Replaced && !watch.TakesOver(last.next.from, end.At) {
			break
		}
	}
	if last.Ending() == nil {
		return earlierOnes(sub), last
	}
	return earlierOnes(last), last
}

// handleEnding runs the handler for all that an ending calls for, and returns the cause to acknowledge.
func (s *Subscriber) handleEnding(ctx context.Context, sub *subscription) (cause string, err error) {
	s.lookForRenewal(ctx, sub)
	line, last := s.followLine(sub)
	event := Event{Cause: Replaced, At: last.from, StillAllowed: last.Terms}
	end := last.Ending()
	if end != nil {
		event = Event{Cause: Cause(end.Cause), At: end.At}
		for _, member := range line {
			s.watcher.End(member.Consent, *end) // one whose renewal has yet to start is still in force
		}
	}
	for _, member := range line {
		if end == nil && watch.Covers(last.Terms, member.Terms) {
			continue
		}
		if err := s.tellOnce(ctx, member, last.ID, event); err != nil {
			return "", err
		}
	}
	return string(event.Cause), nil
}

// tellOnce runs the handler for sub with an event that comes from the consent with an ID,
// unless it has succeeded with that before, or with the end of sub's line.
func (s *Subscriber) tellOnce(ctx context.Context, sub *subscription, from string, e Event) error {
	if err := sub.handling.Lock(ctx); err != nil {
		return err
	}
	defer sub.handling.Unlock()
	isFinal := e.StillAllowed.Subject == ""
	if sub.handled || !isFinal && sub.narrowedBy == from {
		return nil
	}
	e.ID, e.Subject, e.Terms = sub.ID, sub.Terms.Subject, sub.Terms
	if err := s.handler(ctx, e); err != nil {
		return err
	}
	sub.handled, sub.narrowedBy = isFinal, from
	return nil
}
