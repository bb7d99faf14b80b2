// Package release checks what a release promises: that the module installs as
// the README says, stays light and portable, and keeps its API and its stored
// formats.
//
// testdata/api.txt lists the public API, and testdata/fixtures.txt the checksums
// of the stored formats' fixtures. A line in either is kept for good. To record
// an addition, run this in internal/interop:
//
//	go test ./release -count=1 -run Frozen -update
//
// Always pass -count=1, since the test cache does not see changes to the root
// module. The builds for each operating system take most of the time; leave them
// out with -skip EachSystem.
package release
