// Package messagetest generates messages for property tests.
package messagetest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

// The parties of every generated message.
const (
	Subject    = "https://alice.pod.example/profile/card#me"
	Controller = "https://app.example/profile/card#me"
)

// Pieces of text that JSON or N-Quads must escape, or that look like their syntax.
var (
	// Ordinary pieces are those on which every implementation agrees.
	Ordinary = []string{
		"a", "Z", "0", " ", "\"", "\\", "\n", "\r", "\t", "/", "<", ">", "&", "'", `\n`, `\u0041`,
		"é", "e\u0301", "ß", "Ж", "日本", "\u2028", "\u00a0", "😀", " .\n_:c14n0 ", "_:a", "^^", "@en",
	}
	// Controls are escaped in canonical N-Quads.
	Controls = []string{"\x00", "\x01", "\x07", "\b", "\v", "\f", "\x0e", "\x1b", "\x1f", "\x7f"}
)

type generator struct {
	*rand.Rand
	pieces []string
}

// Generate returns a valid message of the given kind with normalised terms, in
// which each optional part is present about half of the time. Its free text is
// made of pieces.
func Generate(r *rand.Rand, kind message.Kind, pieces []string) message.Message {
	g := generator{r, pieces}
	m := message.Message{Kind: kind, Time: g.time(), Terms: vocab.Terms{Subject: Subject, Controller: Controller}}
	if kind != message.Request {
		m.ID = fmt.Sprintf("CR-%X", g.Uint64())
	}
	if kind == message.Request || kind == message.Receipt && g.randomBool() {
		m.Request = fmt.Sprintf("r_%x", g.Uint64())
	}
	isNoticeOrAck := kind == message.Notice || kind == message.Acknowledgement
	if isNoticeOrAck || kind == message.Relinquishment || kind == message.Receipt && g.randomBool() {
		m.Record = "https://alice.pod.example/" + podurl.RecordsPath + m.ID
	}
	if isNoticeOrAck {
		m.Cause = g.pick("withdrawn", "expired", "record-gone")
	}
	if kind == message.Request || kind == message.Receipt {
		m.Terms, m.Replaces = g.terms(), g.orEmpty("CR-EARLIER")
		for i := range g.zeroOrUpTo(4) {
			if m.Fields == nil {
				m.Fields = map[string]string{}
			}
			m.Fields[fmt.Sprint(g.pick("https://app.example/ns#", "urn:app:", "https://app.example/größe/"), i)] = g.orEmpty(g.text())
		}
	}
	return m
}

func (g generator) terms() vocab.Terms {
	t := vocab.Terms{
		Subject: Subject, Controller: Controller,
		Modes: vocab.Mode(g.IntN(8)), Explicit: g.randomBool(),
		Disclosure: vocab.Disclosure{
			ControllerName: g.orEmpty(g.text()), ControllerContact: g.orEmpty(g.text()),
			SubjectName: g.orEmpty(g.text()), SubjectContact: g.orEmpty(g.text()),
			Description: g.orEmpty(g.text()), Jurisdiction: g.orEmpty(g.text()),
			NoticeURL: g.orEmpty("https://app.example/privacy?v=2#é"), Language: g.orEmpty("en-GB"),
		},
	}
	resources := 1 + g.IntN(4)
	if g.IntN(12) == 0 {
		resources = 200
	}
	for range resources {
		t.Resources = append(t.Resources, fmt.Sprint("https://alice.pod.example/", g.pick("health/", "a b/", "é/", "x/y/"), g.IntN(1000), g.pick("", "/", ".ttl")))
	}
	for range g.zeroOrUpTo(3) {
		t.Patterns = append(t.Patterns, fmt.Sprint("https://alice.pod.example/p", g.IntN(9), g.pick("/*.jpg", "/**", "/*/a*")))
	}
	for range 1 + g.IntN(3) {
		t.Purposes = append(t.Purposes, vocab.Purpose(g.iri(string(vocab.ServiceProvision), string(vocab.Marketing))))
	}
	for range g.zeroOrUpTo(2) {
		t.Categories = append(t.Categories, vocab.Category(g.iri(string(vocab.DataHealth))))
	}
	if g.randomBool() {
		t.Start = g.time()
	}
	if g.randomBool() {
		t.End = g.time().AddDate(10, 0, 0)
	}
	// Sometimes make more than ten nodes, because _:c14n10 sorts between _:c14n1 and
	// _:c14n2.
	for range g.zeroOrUpTo(2) * g.IntN(9) {
		t.Conditions = append(t.Conditions, g.condition())
	}
	t.Delegation.Depth = g.zeroOrUpTo(3)
	if t.Delegation.Depth > 0 {
		for i := range g.zeroOrUpTo(3) {
			t.Delegation.Recipients = append(t.Delegation.Recipients, fmt.Sprintf("https://lab%d.example/card#me", i))
		}
	}
	if t.Modes&(vocab.Read|vocab.Append) == vocab.Read|vocab.Append {
		t.Modes, t.ResourceModes = vocab.Read|vocab.Append|vocab.Write, map[string]vocab.Mode{}
		for i, place := range slices.Concat(t.Resources, t.Patterns) {
			t.ResourceModes[place] = vocab.Mode(1 + i%7)
		}
	}
	t, err := t.Normalize()
	if err != nil {
		panic(err)
	}
	return t
}

func (g generator) condition() vocab.Condition {
	switch g.IntN(6) {
	case 0:
		return vocab.LocalOnly()
	case 1:
		return vocab.Retention(time.Duration(1+g.IntN(90)) * []time.Duration{time.Second, 24 * time.Hour}[g.IntN(2)])
	case 2:
		return vocab.Locations(g.text(), g.pick("DE", "FR"))
	case 3:
		return vocab.Operations(vocab.OpAnalyse)
	case 4:
		return vocab.Condition{Type: g.iri()}
	}
	return vocab.Condition{Type: g.iri(), Values: []string{g.text(), g.text(), g.text()}}
}

// iri returns one of others, a custom IRI, or an IRI in the DCO namespace. Some of
// the last are also terms of the context, and so cannot be written as bare names.
func (g generator) iri(others ...string) string {
	return g.pick(append(others, "https://app.example/ns#Zweck-ü", "urn:app:x",
		vocab.Namespace+g.pick("FitnessAnalysis", "lower", "resources", "type", "Read", "a/b"))...)
}

func (g generator) text() string {
	var b strings.Builder
	for range 1 + g.IntN(6) {
		b.WriteString(g.pick(g.pieces...))
	}
	return b.String()
}

func (g generator) time() time.Time {
	return time.Unix(1_700_000_000+g.Int64N(1e8), g.Int64N(2)*g.Int64N(1e9)).UTC()
}

func (g generator) randomBool() bool              { return g.IntN(2) == 0 }
func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }
func (g generator) orEmpty(s string) string       { return g.pick("", s) }

// zeroOrUpTo returns zero half of the time, and otherwise 1 to n.
func (g generator) zeroOrUpTo(n int) int { return g.IntN(2) * (1 + g.IntN(n)) }
