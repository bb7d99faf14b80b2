package dashboard

import (
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A summary is a set of terms in words.
type summary struct {
	Who        party
	Verb       string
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
	Jurisdiction         string
	SubjectDetails       []string
}

func (format formatter) summarize(t vocab.Terms, now time.Time) summary {
	claims := t.Disclosure
	s := summary{
		Who: newParty(t.Controller, claims.ControllerName), Verb: modeVerbs(t.Modes), Data: format.dataItems(t),
		Purposes: labels(t.Purposes), Period: format.period(t, now), Categories: labels(t.Categories), Depth: t.Delegation.Depth,
		Description: sanitizeLines(claims.Description), Contact: sanitizeLines(claims.ControllerContact),
		NoticeURL: escapeToASCII(claims.NoticeURL), Jurisdiction: truncate(sanitize(claims.Jurisdiction), maxNameLength),
		SubjectDetails: sanitizeLines(claims.SubjectName + "\n" + claims.SubjectContact),
	}
	for _, c := range t.Categories {
		if c.Special() {
			s.Special = append(s.Special, c.Label())
		}
	}
	for _, c := range t.Conditions {
		s.Conditions = append(s.Conditions, sanitize(c.Explain()))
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
		s.Findings = append(s.Findings, banner{Tone: tone, Text: sanitize(f.Message)})
	}
	return s
}
