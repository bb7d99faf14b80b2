package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent/podtest"
)

func TestPrintsEveryStep(t *testing.T) {
	for delivery, poll := range map[string]bool{"push": false, "polling": true} {
		var out strings.Builder
		steps := regexp.MustCompile(`(?s)granted.*verified.*allowed.*denied.*withdrawn.*by ` + delivery + `.*acknowledged.*answers 403`)
		if err := run(&out, podtest.New(t), poll); err != nil || !steps.MatchString(out.String()) {
			t.Errorf("by %s: %v\n%s", delivery, err, out.String())
		}
	}
}
