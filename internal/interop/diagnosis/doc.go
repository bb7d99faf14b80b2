// Package diagnosis tests that mistakes in a login get an error that names them,
// from the fake Pod and Community Solid Server alike.
package diagnosis
