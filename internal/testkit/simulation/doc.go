// Package simulation has only TestSimulation, which drives real owners and
// clients through random faults in fake time, and checks the guarantees.
//
// A seed fixes the steps and the rates of faults. It does not fix how goroutines
// interleave, so repeat a failing seed with -count:
//
//	go test ./internal/testkit/simulation -seeds 10000
//	go test ./internal/testkit/simulation -first 1234 -seeds 1 -count 50
package simulation
