// Package watch keeps the status of consents current, and finds out when they
// end. It is the engine of consent.Client and revoke.Subscriber.
//
// The safety rule is that a use is allowed only if the consent has not ended,
// and a read that began within MaxStale found its record active.
// [Watcher.IsFresh] keeps that rule. Everything else here only supplies it with
// facts, so a late poll or a lost notification can deny a use, but cannot allow
// one on a status older than MaxStale.
//
//  1. Reading (read.go). [Watcher.ReadRecord] fetches the record from the
//     subject's Pod. Callers share a read, and one consent's reads never
//     overlap. An active record stamps the [Consent] with the time at which the
//     read began, less the reply's Age. A record that is gone, unreadable or in an
//     unknown state clears the stamp. An outage changes nothing, and a Pod that
//     hangs holds up only the first caller (hang.go).
//  2. Ageing (watcher.go). [Watcher.IsFresh] compares the stamp with MaxStale,
//     by the wall clock and the monotonic clock. It takes no lock and does not
//     allocate. No timer has to fire for a status to go stale.
//  3. Refreshing (sweep.go, push.go). A periodic sweep reads the record of a
//     consent in use before its status goes stale, and polls the idle ones, at
//     most MaxPollRate a second. Up to MaxChannels records also have a WebSocket
//     channel. A notification only causes a read, and is never believed itself.
//  4. Ending (ending.go). [Watcher.End] is called when a read finds the record
//     withdrawn, when the record has stayed gone (gone.go), when the end time has
//     passed, or when a signed notice arrives in the inbox (messages.go,
//     notice.go). An ending is final, whatever a later reply says. A Pod that does
//     not answer never ends a consent. A renewal ends one by taking over (renewal.go).
//  5. Afterwards. The acknowledgement is sent or given up (outbox.go), and a
//     withdrawn record is read now and then, in case a backup revives it
//     (revival.go).
package watch
