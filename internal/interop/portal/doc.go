// Package portal tests a portal's replicas as real processes that share PostgreSQL.
package portal
