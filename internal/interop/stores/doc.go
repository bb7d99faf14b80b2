// Package stores tests the durable stores on a real PostgreSQL, and in real
// processes that are killed.
package stores
