// Package owner is the data subject's side of consent: it sets up their Pod,
// shows the requests that have come in, and grants, refuses and withdraws.
//
// Start with [New]. Granting opens access on the Pod, under WAC or ACP, and
// withdrawing closes it and notifies every recipient.
//
// The Pod is the only state. Whatever a crash or an outage leaves unfinished,
// [Owner.Reconcile] finishes, and it also does what is due by the clock. Keep
// it running with [Owner.Run]: on a Pod with no gate, access closes at a
// consent's expiry only when it runs.
package owner
