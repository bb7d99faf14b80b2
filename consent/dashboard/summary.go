package dashboard

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A summary is a set of terms in words.
type summary struct {
	Who        party
	Clauses    []clause
	Data       []dataItem
	Purposes   []string
	Period     string
	Categories []string
	Special    []string // the categories that take explicit consent
	Conditions []string
	// Depth and Onward are the terms' Delegation.
	Depth  int
	Onward []party
	// Exact is vocab.Terms.Explain's sentences, which have whole URLs and times in UTC.
	Exact    []string
	Findings []banner

	// The rest is what the terms' author claims.
	Description, Contact []string
	NoticeURL            string
	NoticeHost           string // set if NoticeURL may be a link
	Jurisdiction         string
	SubjectDetails       []string
}

func (format formatter) summarize(t vocab.Terms, now time.Time) summary {
	claims := t.Disclosure
	s := summary{
		Who: newParty(t.Controller, claims.ControllerName), Data: format.dataItems(t),
		Purposes: labels(t.Purposes), Period: format.period(t, now), Categories: labels(t.Categories), Depth: t.Delegation.Depth,
		Description: sanitizeLines(claims.Description), Contact: sanitizeLines(claims.ControllerContact),
		NoticeURL: escapeToASCII(claims.NoticeURL), NoticeHost: httpsHost(claims.NoticeURL),
		Jurisdiction:   cmp.Or(countryName(claims.Jurisdiction), truncate(sanitize(claims.Jurisdiction), maxNameLength)),
		SubjectDetails: sanitizeLines(claims.SubjectName + "\n" + claims.SubjectContact),
	}
	s.Clauses = clausesOf(s.Data)
	for _, c := range t.Categories {
		if c.Special() {
			s.Special = append(s.Special, c.Label())
		}
	}
	for _, c := range t.Conditions {
		s.Conditions = append(s.Conditions, sanitize(explainCondition(c)))
	}
	for _, webID := range t.Delegation.Recipients {
		s.Onward = append(s.Onward, newParty(webID, ""))
	}
	for _, sentence := range t.Explain() {
		s.Exact = append(s.Exact, sanitize(sentence))
	}
	for _, f := range t.Review() {
		tone := toneCaution
		if f.Severity == vocab.Error {
			tone = toneBad
		}
		if f.Code == "needs-explicit" {
			f.Message = "This includes sensitive data (" + strings.Join(s.Special, ", ") + "). The law gives it extra protection, so you would confirm it separately."
		}
		s.Findings = append(s.Findings, banner{Tone: tone, Text: sanitize(f.Message)})
	}
	return s
}

// httpsHost returns the host that an HTTPS address leads to, escaped to ASCII. It returns
// "" for any other address, and for one with a user name, which could pass for the host.
func httpsHost(address string) string {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "https" || u.User != nil || u.Hostname() == "" {
		return ""
	}
	return escapeToASCII(u.Host)
}
