// Package simulation has only TestSimulation, which drives real owners and
// clients through random faults in fake time, and checks the guarantees. For each seed:
//
//  1. A simulator switches on some features, such as folders, a gate, a full Pod or
//     a person who moves files (features_test.go). It starts owners and clients on a
//     fake Pod. Each has a connection that loses, delays and repeats requests.
//  2. It takes random steps, such as a grant, a withdrawal, a crash, an outage or an
//     act of the person's, and checks a use of every consent after each.
//  3. An oracle sees what the server really stored. It fails the test when a check,
//     a handler or an acknowledgement contradicts that (oracle_test.go), or when a
//     write leaves the person worse off (harm_test.go).
//  4. The faults stop, and everything comes to rest (rest_test.go). Every ending must
//     be handled and acknowledged, every live consent must work, and next to no
//     requests may be left. The oracle asks the server who can do what, and compares
//     that with the person's own sharing and the consents in force (access_test.go).
//  5. In many seeds, an owner that has only a login then withdraws every consent, and
//     step 4 is repeated.
//
// The oracle excuses a few outcomes that DCO cannot prevent. The test counts each,
// and logs the counts with those of what else happened.
//
// A seed fixes the features and the rates of faults. It does not fix how goroutines
// interleave, which can change the steps, so repeat a failing seed with -count:
//
//	go test ./internal/testkit/simulation -seeds 10000 -timeout 1h
//	go test ./internal/testkit/simulation -first 1234 -seeds 1 -count 50 -trace
//	go test ./internal/testkit/simulation -with moving,sharing -without acp -all
package simulation
