// Package boltstore is a [consent.Store] in one local file, for an application
// that runs as a single process. Every write is on disk before it returns, so
// consents, endings and unfinished handlers survive a crash.
//
// The file is a bbolt database. It carries a format version: every release reads
// what earlier ones wrote, and refuses what a later one did. Keep it on a local
// disk, since it is locked and mapped into memory. For replicas, see pgstore.
package boltstore
