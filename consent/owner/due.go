package owner

import "time"

// NextDue returns when [Owner.Reconcile] next has work, as the latest call of it saw
// things. access is for work that opens or closes access, such as an expiry, and other
// is for deliveries and the checks that follow an ending. Each is zero if there is no
// such work, and can be in the past.
//
// It is for a program that does not keep [Owner.Run] going. Such a program must also
// reconcile after each grant or withdrawal, and now and then: new messages, new
// matches of a pattern and copied rules are not counted.
func (o *Owner) NextDue() (access, other time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.due.access, o.due.other
}

type dueTimes struct{ access, other time.Time }

// noteNextDue works NextDue out from the plans. Unless they are complete, work is due now.
func (o *Owner) noteNextDue(plans []plan, complete bool) {
	var due dueTimes
	if !complete {
		due.access = o.agent.Now()
	}
	for _, p := range plans {
		due.access, due.other = earliest(due.access, p.nextAccessChange()), earliest(due.other, p.nextDelivery(), p.Sweep)
		if p.hasWork() || o.searchDue(p) {
			due.other = earliest(due.other, p.now)
		}
		if p.Cause != "" && !o.searchedForGood(p) {
			entry, _ := o.schedule.get(p.id)
			due.other = earliest(due.other, p.nextSearch(entry.Searched))
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.due = due
}

// earliest returns the earliest of the times that are not zero, or zero.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

func (p plan) nextAccessChange() (next time.Time) {
	if p.accessDue() || p.mustMark() || p.lineOpen {
		return p.now
	}
	if !p.granted() || p.hasEnded() {
		return time.Time{}
	}
	// An end time itself is still within the consent.
	times := []time.Time{p.Missing.Add(goneAfter), p.Successor.From}
	for _, receipt := range p.receipts {
		times = append(times, receipt.Terms.Start, receipt.Terms.End.Add(time.Second))
	}
	if p.record != nil {
		times = append(times, p.record.Terms.Start, p.record.Terms.End.Add(time.Second))
	}
	for _, t := range times {
		if t.After(p.now) {
			next = earliest(next, t)
		}
	}
	return next
}

func (p plan) nextDelivery() (next time.Time) {
	if p.answerOwed() {
		next = p.Answered.Next
	}
	for i, r := range p.Recipients {
		if p.noticeOwed(i) {
			next = earliest(next, r.Notice.Next)
		}
	}
	return next
}
