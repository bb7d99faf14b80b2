// Package portal tests a portal's pages on the real server, and its replicas as real
// processes that share PostgreSQL.
package portal
