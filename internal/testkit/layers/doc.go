// Package layers has only tests. They check the project's layout: which package
// may import which, what the top level holds, and that docs/architecture.md
// names every package.
//
// The rules cover the non-test files of the root module, for every operating
// system. A _test.go file may import anything.
package layers
