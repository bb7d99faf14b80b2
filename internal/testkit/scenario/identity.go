package scenario

import (
	"net/http"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// identityCases change the documents that say whose the Pod is and who signs.
func identityCases() useCases {
	return useCases{"the root is made private": privateRoot, "a key is removed": removedKey}
}

func privateRoot(p *podInUse) {
	p.put("file")
	ctx, id := p.t.Context(), p.grant("file")
	p.Must(p.tools.Unshare(ctx, p.Alice.Storage, othertools.Public))
	defer func() { p.Must(p.tools.SetAgentAccess(ctx, p.Alice.Storage, othertools.Public, othertools.Read)) }()
	p.friend.WantStatus(p.Alice.Storage, http.StatusForbidden)

	p.Owner = p.Alice.Owner()
	listed, err := p.Owner.Consents(ctx)
	if err != nil || len(listed) == 0 || listed[0].ID != id {
		p.t.Errorf("the consents are %v, %v; want %s first", listed, err, id)
	}
	p.withdrawAll(id)
	p.wantReaders(paths("file"))
	p.WantDenied(p.check("file"), vocab.ReasonWithdrawn)
	p.AwaitAcknowledged(id)
}

// A second computer signs a consent, and its key is then removed from the first.
func removedKey(p *podInUse) {
	p.put("file")
	ctx, first := p.t.Context(), p.Owner
	key, err := receipt.GenerateKey()
	p.Must(err)
	withLostKey := func(cfg *owner.Config) { cfg.Key = key }
	p.Owner = p.Alice.Owner(withLostKey)
	granted := p.AskAndGrant(p.request("file"))
	verify := func() (*receipt.Receipt, error) {
		v := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: p.Hosts()})
		defer v.Close()
		return v.Verify(ctx, granted.Receipt)
	}
	signed, err := verify()
	p.Must(err)
	p.Owner = first
	p.Must(p.Owner.RemoveKey(ctx, signed.KeyID))

	p.Owner = p.Alice.Owner()
	p.Reconcile()
	p.Must(p.check("file"))
	p.wantReaders(paths("file"), p.App)

	cfg := p.Alice.OwnerConfig()
	withLostKey(&cfg)
	if lost, err := owner.New(ctx, cfg); err == nil { // it may refuse to start
		_ = lost.Reconcile(ctx)
		p.Must(lost.Close())
	}
	if _, err := verify(); err == nil {
		p.t.Error("the removed key was published again")
	}
	p.withdrawAll(granted.ID)
	p.wantReaders(paths("file"))
}
