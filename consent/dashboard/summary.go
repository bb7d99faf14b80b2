package dashboard

import (
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A summary is a set of terms in words.
type summary struct {
	Who        party
	Verb       string
	Data       []datum
	Purposes   []string
	Period     string
	Categories []string
	Special    []string // the categories that take explicit consent
	Conditions []string
	// Depth and Onward are the terms' Delegation.
	Depth  int
	Onward []party
	// Exact is vocab's own account, with whole URLs and times in UTC.
	Exact    []string
	Findings []notice

	// The rest is what the terms' author claims.
	Description, Contact []string
	NoticeURL            string
	Jurisdiction         string
	SubjectDetails       []string
}

func (w wording) summarize(t vocab.Terms, now time.Time) summary {
	claims := t.Disclosure
	s := summary{
		Who: newParty(t.Controller, claims.ControllerName), Verb: verb(t.Modes), Data: w.data(t),
		Purposes: labels(t.Purposes), Period: w.period(t, now), Categories: labels(t.Categories), Depth: t.Delegation.Depth,
		Description: inertLines(claims.Description), Contact: inertLines(claims.ControllerContact),
		NoticeURL: ascii(claims.NoticeURL), Jurisdiction: clip(inert(claims.Jurisdiction), nameLimit),
		SubjectDetails: inertLines(claims.SubjectName + "\n" + claims.SubjectContact),
	}
	for _, c := range t.Categories {
		if c.Special() {
			s.Special = append(s.Special, c.Label())
		}
	}
	for _, c := range t.Conditions {
		s.Conditions = append(s.Conditions, inert(c.Explain()))
	}
	for _, webID := range t.Delegation.Recipients {
		s.Onward = append(s.Onward, newParty(webID, ""))
	}
	for _, sentence := range t.Explain() {
		s.Exact = append(s.Exact, inert(sentence))
	}
	for _, f := range t.Review() {
		tone := caution
		if f.Severity == vocab.Error {
			tone = bad
		}
		s.Findings = append(s.Findings, notice{Tone: tone, Text: inert(f.Message)})
	}
	return s
}
