// Package compat checks that the current code works with the released version,
// commit 9c58ac8, on a real Solid server.
//
// The tests build the program in peer/cmd twice: against the working tree, and
// against that commit, taken from the git history. They then run a subject and
// an application as separate processes, each of either version.
//
// To cover another mix of versions, add a row to TestVersionsWorkTogether. To
// cover another call, add a method to peer.Owner or peer.Client.
package compat
