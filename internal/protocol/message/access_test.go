package message_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/message"
)

func TestResourceAccessThatCouldBeReadTwoWaysIsRefused(t *testing.T) {
	const (
		start = `{"consentReceiptID":"CR-1","dataSubject":"https://a.example/#me","dataController":"https://b.example/#me","timestamp":"2025-01-01T00:00:00Z",`
		read  = `{"resources":["https://a.example/x"],"accessModes":["Read"]}`
	)
	for members, want := range map[string]string{
		`"resources":["https://a.example/y"],"resourceAccess":[` + read + `]`:                           "only in there",
		`"accessModes":["Write"],"resourceAccess":[` + read + `]`:                                       "only in there",
		`"resourceAccess":[` + read + `],"accessModes":["Write"]`:                                       "only in there",
		`"resourceAccess":[` + read + `],"resourcePatterns":["https://a.example/*"]`:                    "only in there",
		`"resourceAccess":[{"resources":["https://a.example/x"]}]`:                                      "needs accessModes",
		`"resourceAccess":[{"accessModes":["Read"]}]`:                                                   "and resources",
		`"resourceAccess":[{"purposes":["Marketing"]}]`:                                                 "unknown key",
		`"resourceAccess":[{"resourceAccess":[` + read + `]}]`:                                          "unknown key",
		`"resourceAccess":[` + read + `,{"resources":["https://a.example/x"],"accessModes":["Write"]}]`: "two different sets",
	} {
		if _, err := message.Parse([]byte(start + members + "}")); !errors.Is(err, message.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", members, err, want)
		}
	}
}
