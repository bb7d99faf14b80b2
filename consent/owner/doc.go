// Package owner is the data subject's side of consent: it sets up their Pod,
// shows the requests that have come in, and grants, refuses and withdraws.
//
// Start with [New]. Granting opens access on the Pod, under WAC or ACP, and
// withdrawing closes it and notifies every recipient.
//
// A consent goes through these steps:
//
//  1. A signed request arrives in the inbox, and [Owner.Requests] lists it.
//  2. [Owner.Grant] or [Owner.Refuse] creates its ledger, a private document
//     that holds the answer. The first answer wins.
//  3. A grant then writes the record, which recipients read for the consent's
//     status. It opens the access rules, and delivers the receipt.
//  4. [Owner.Withdraw] marks the record, closes access, and sends each recipient
//     a notice, which is repeated until it is acknowledged. It reports what a
//     recipient can still reach, and [Owner.RemoveRemaining] removes that.
//  5. Each finished step is noted in the ledger. What is left to do is always
//     worked out from the ledger, the record and the clock.
//
// The Pod is the only state. Whatever a crash or an outage leaves unfinished,
// [Owner.Reconcile] finishes, and it also does what is due by the clock. Keep
// it running with [Owner.Run]: on a Pod with no gate, access closes at a
// consent's expiry only when it runs.
package owner
