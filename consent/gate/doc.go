// Package gate enforces consent in front of a Solid server, and keeps a log of
// its decisions that shows tampering.
//
// Access rules cannot see purposes, times or conditions. A [Gate] can: it is
// middleware that lets a request for someone's data through only with a receipt
// for the requester, an active record, and a use that both allow. It only
// narrows, so the server's own rules still apply.
//
// Start with [New]. A subject names the gate in their owner.Config, and reads
// the decisions about their data with [History]. An auditor checks the log with
// [VerifyLog]. An application that uses consent.Client.HTTP needs no change.
package gate
