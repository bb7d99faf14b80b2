package message_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/vocab"
)

// fakeDirectory is a message.Directory in which Alice owns everything on her host
// except Bob's storage, which is nested in hers.
type fakeDirectory struct{ messagetest.Keyring }

func (fakeDirectory) Owns(_ context.Context, webID string, urls ...string) error {
	for _, url := range urls {
		if webID != alice || !strings.HasPrefix(url, "https://alice.pod.example/") || strings.Contains(url, "/bob/") {
			return identity.ErrNotOwner
		}
	}
	return nil
}

// delegate returns an unsigned receipt that passes parent on to the WebID to.
func delegate(tb testing.TB, parent []byte, to string) message.Message {
	tb.Helper()
	s := parse(tb, parent)
	m := s.Message
	m.Parent, m.DelegatedBy, m.Terms.Controller = s.Digest(), m.Terms.Controller, to
	m.Terms.Delegation.Depth--
	if m.Terms.Delegation.Depth <= 0 {
		m.Terms.Delegation = vocab.Delegation{}
	}
	return m
}

func joinChain(links ...[]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(links, []byte(",")), []byte("]"))
}

func TestAChainVerifiesBackToTheSubject(t *testing.T) {
	data := sign(t, fullReceipt())
	link := data
	for _, to := range []string{lab, cloud} {
		link = sign(t, delegate(t, link, to))
		var err error
		if data, err = message.AppendChain(slices.Concat([]byte("\uFEFF "), data, []byte("\n")), link); err != nil {
			t.Fatal(err)
		}
	}
	chain, err := message.VerifyChain(t.Context(), data, fakeDirectory{keyring()})
	if err != nil {
		t.Fatal(err)
	}
	if len(chain) != 3 || chain.Root().Signer() != alice || chain.Leaf().Signer() != lab || chain.Leaf().Terms.Controller != cloud {
		t.Errorf("got %d links, from %s to %s", len(chain), chain.Root().Signer(), chain.Leaf().Terms.Controller)
	}
	if _, err := message.AppendChain(data, sign(t, delegate(t, link, lab))); !errors.Is(err, message.ErrChain) {
		t.Errorf("a hop beyond the depth: got %v", err)
	}
}

func TestBrokenChainsAreRefused(t *testing.T) {
	first, dir := sign(t, fullReceipt()), fakeDirectory{keyring()}
	good := sign(t, delegate(t, first, lab))
	withEditedLink := func(change func(*message.Message)) []byte {
		m := delegate(t, first, lab)
		change(&m)
		return joinChain(first, sign(t, m))
	}
	editedRoot := func(change func(*message.Message)) []byte {
		m := fullReceipt()
		change(&m)
		return sign(t, m)
	}
	type m = message.Message
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"no root":           {good, message.ErrChain},
		"reversed":          {joinChain(good, first), message.ErrChain},
		"two roots":         {joinChain(first, first), message.ErrChain},
		"another parent":    {joinChain(editedRoot(func(m *m) { m.ID = "CR-2" }), good), message.ErrChain},
		"by an outsider":    {withEditedLink(func(m *m) { m.DelegatedBy = cloud }), message.ErrChain},
		"another record":    {withEditedLink(func(m *m) { m.Record += "2" }), message.ErrChain},
		"another subject":   {withEditedLink(func(m *m) { m.Terms.Subject = cloud }), message.ErrChain},
		"wider":             {withEditedLink(func(m *m) { m.Terms.Modes |= vocab.Write }), message.ErrChain},
		"unnamed recipient": {withEditedLink(func(m *m) { m.Terms.Controller = "https://ads.example/#me" }), message.ErrChain},
		"forged link":       {joinChain(first, replace(t, good, "gold", "iron")), proof.ErrSignature},
		"forged root":       {joinChain(signWith(t, fullReceipt(), messagetest.Ed25519(app)), good), identity.ErrUnknownKey},
		"a request":         {joinChain(sign(t, generate(1, message.Request))), message.ErrKind},
		"empty":             {joinChain(), message.ErrMalformed},
		"too long":          {joinChain(slices.Repeat([][]byte{first}, message.MaxLinks+1)...), message.ErrTooLarge},
		"no record":         {editedRoot(func(m *m) { m.Record = "" }), message.ErrNoRecord},
		"foreign record":    {editedRoot(func(m *m) { m.Record = "https://app.example/record" }), identity.ErrNotOwner},
		"foreign resource":  {editedRoot(func(m *m) { m.Terms.Resources[1] = "https://app.example/x" }), identity.ErrNotOwner},
		"foreign pattern":   {editedRoot(func(m *m) { m.Terms.Patterns[0] = "https://app.example/*" }), identity.ErrNotOwner},
		"narrowed to a nested storage": {
			withEditedLink(func(m *m) { m.Terms.Resources[0] = "https://alice.pod.example/health/bob/x" }), identity.ErrNotOwner,
		},
	} {
		if _, err := message.VerifyChain(t.Context(), c.data, dir); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	if _, err := message.Verify(t.Context(), good, dir, message.Receipt); !errors.Is(err, message.ErrChain) {
		t.Errorf("a delegated receipt by itself: got %v", err)
	}
}

func TestTheWorkOfComparingLinksIsBounded(t *testing.T) {
	m := fullReceipt()
	for i := range 250 {
		m.Terms.Patterns = append(m.Terms.Patterns, fmt.Sprintf("https://alice.pod.example/%d/*", i))
	}
	first := sign(t, m)
	for resources, want := range map[int]error{100: nil, 3000: message.ErrTooLarge} {
		link := delegate(t, first, lab)
		for i := range resources {
			link.Terms.Resources = append(link.Terms.Resources, fmt.Sprint("https://alice.pod.example/7/", i))
		}
		if _, err := message.ParseChain(joinChain(first, sign(t, link))); !errors.Is(err, want) {
			t.Errorf("%d resources: got %v, want %v", resources, err, want)
		}
	}
}

func FuzzParseChain(f *testing.F) {
	first := sign(f, fullReceipt())
	f.Add(joinChain(first, sign(f, delegate(f, first, lab))))
	f.Fuzz(func(t *testing.T, data []byte) {
		chain, err := message.ParseChain(data)
		if err != nil {
			return
		}
		leaf, root := chain.Leaf().Terms, chain.Root().Terms
		leaf.Controller = root.Controller
		if err := leaf.Within(root); err != nil {
			t.Fatal(err)
		}
	})
}
