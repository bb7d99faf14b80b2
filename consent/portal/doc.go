// Package portal lets many people answer requests and manage their consents with
// only a browser. It logs each of them in at their own provider, serves their
// [dashboard.Dashboard], introduces them to applications that use
// [consent.Client.Connect], and reconciles for them while they are away.
//
// A portal holds each person's login and signing key, so whoever runs it can act as
// them. It should be run by someone whom they trust, such as their Pod provider, and
// never by an application that asks them for consent.
//
// Start with [New], or deploy examples/portal as it is. The manual is docs/portal.md.
package portal
