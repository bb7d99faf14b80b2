package podtest

import (
	"fmt"
	"os"
)

// TB is the part of testing.TB that a Pod uses. Fatalf must not return.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// noTest has the methods of TB that do nothing outside a test.
type noTest struct{}

func (noTest) Helper()        {}
func (noTest) Cleanup(func()) {}

// panicOnFailure is the TB of [Start]. On the fake a failure is a bug in the
// program, which a stack trace helps to find.
type panicOnFailure struct{ noTest }

func (panicOnFailure) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

// exitOnFailure is the TB of [At] in a program. There a failure is usually a
// wrong URL or a server that is down, so the message is all that the user needs.
type exitOnFailure struct{ noTest }

func (exitOnFailure) Fatalf(format string, args ...any) {
	fmt.Fprintln(os.Stderr, fmt.Sprintf(format, args...))
	os.Exit(1)
}
