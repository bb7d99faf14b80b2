// Package stores tests the durable stores on a real PostgreSQL, and in real
// processes that are killed. It also runs the client's suite on the real server.
package stores
