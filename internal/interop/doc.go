// Package interop tests DCO against software that others wrote: Community Solid
// Server, PostgreSQL, a browser, and independent RDF and signature libraries. It
// is a module of its own, so that users of DCO depend on none of them.
//
// This package holds the benchmarks. Tests live in one
// sub-package for each topic, and get their servers from package rig. Package
// compat runs the current code against the released version.
package interop
