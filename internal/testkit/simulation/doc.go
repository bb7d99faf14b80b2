// Package simulation has only TestSimulation, which drives real owners and
// clients through random faults in fake time, and checks the guarantees. For each seed:
//
//  1. A simulator starts an owner and two or three clients on a fake Pod. Each
//     has a connection that loses, delays and repeats requests.
//  2. It takes 60 random steps, such as a grant, a withdrawal, a crash or an
//     outage, and checks a use of every resource after each.
//  3. An oracle sees what the server really stored, and fails the test when a
//     check, a handler or an acknowledgement contradicts it.
//  4. The faults stop. Every ending must then be handled and acknowledged, and
//     access must be open only for the consents in force.
//
// A seed fixes the steps and the rates of faults. It does not fix how goroutines
// interleave, so repeat a failing seed with -count:
//
//	go test ./internal/testkit/simulation -seeds 10000
//	go test ./internal/testkit/simulation -first 1234 -seeds 1 -count 50
package simulation
