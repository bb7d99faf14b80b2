package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestTellsTheWholeStory(t *testing.T) {
	for how, poll := range map[string]bool{"push": false, "polling": true} {
		var out strings.Builder
		story := regexp.MustCompile(`(?s)granted.*verified.*allowed.*denied.*withdrawn.*by ` + how + `.*acknowledged.*answers 403`)
		if err := run(&out, "", poll); err != nil || !story.MatchString(out.String()) {
			t.Errorf("by %s: %v\n%s", how, err, out.String())
		}
	}
}

func TestRefusesAServerThatIsNoURL(t *testing.T) {
	if err := run(new(strings.Builder), "localhost:3000", false); err == nil || !strings.Contains(err.Error(), "is not a URL") {
		t.Errorf("got %v", err)
	}
}
