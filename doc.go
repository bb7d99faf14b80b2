// Package dco is the root of DCO (Decentralized Consent Orchestration), an SDK
// for consent on Solid Pods. It has no API of its own.
//
// An application starts with [github.com/solid-dco/dco/consent], and tests with
// [github.com/solid-dco/dco/consent/podtest].
//
//	consent            ask, check before each use, and be told of withdrawal
//	consent/podtest    a fake Pod for tests
//	consent/boltstore  a durable store in one file
//	consent/pgstore    a durable store for replicas, in PostgreSQL
//	consent/storetest  the suite that every store passes
//	consent/owner      the data subject's side: grant, refuse, withdraw
//	consent/dashboard  the data subject's web pages
//	consent/gate       enforcement in front of a Solid server, with an audit log
//	revoke             withdrawal events, and a Subscriber with no Client
//	receipt            signed receipts: issue, verify, keys
//	receipt/vc         a receipt as a Verifiable Credential
//	vocab              terms, purposes, conditions and the rules, with no I/O
package dco
