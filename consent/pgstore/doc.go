// Package pgstore is a [consent.Store] in PostgreSQL, for an application that
// runs as several replicas.
//
// Give each replica's client a [Store] opened with the same database and
// application name. What one replica learns then stops the others, they share
// the polling and the handlers, and they take over from one that dies.
//
// [Open] creates the tables, whose names start with dco_, in the first schema of
// the connection's search_path. They carry a format version: every release reads
// what earlier ones wrote, and refuses what a later one did.
//
// Connect to the primary, directly or through a pooler in session mode. A pooler
// in transaction mode passes on neither notifications nor session settings.
package pgstore
