// Package login has only tests. They log in as a person does in a browser, on the fake
// and on the real server, and hold the two to the same behaviour.
package login
