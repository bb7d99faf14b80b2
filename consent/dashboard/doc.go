// Package dashboard is the data subject's web interface to consent: pages on
// which a person reads requests, grants or refuses them, sees where their data
// goes, and withdraws.
//
// [Serve] runs it by itself, on loopback, behind a one-time link. [New] returns
// it as an http.Handler, for an application that has a login of its own.
// Whoever gets in can consent as the subject, so there is no way to run it
// without one.
//
// Pages are rendered on the server, work without JavaScript, and load nothing
// from elsewhere. The dashboard does not reconcile: keep [owner.Owner.Run]
// going beside it.
package dashboard
