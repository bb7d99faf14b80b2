// Package protocol tests the Solid HTTP client, login, identity and push
// channels against the fake Pod and Community Solid Server alike.
package protocol
