// Package conformance holds the fake Pod to the behaviour of Community Solid
// Server. Each test makes the same raw HTTP requests of both, under WAC and ACP,
// and expects the same replies. It uses none of DCO's own client code.
package conformance
