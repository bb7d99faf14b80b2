package dashboard

import (
	"fmt"
	"image"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/vocab"
)

func randomConsents(r *rand.Rand, n int) []*cachedConsent {
	purposes := vocab.ServiceProvision.Narrower()
	list := make([]*cachedConsent, n)
	for i := range list {
		t := vocab.Terms{Controller: fmt.Sprintf("https://app%d.example/#me", r.IntN(1+n/3)), Modes: []vocab.Mode{vocab.Read, vocab.Append, vocab.Read | vocab.Write}[r.IntN(3)]}
		for range 1 + r.IntN(4) {
			t.Resources = append(t.Resources, fmt.Sprintf("%sfolder%d/item%d", aliceFormat.storage, r.IntN(1+n/2), r.IntN(3)))
			t.Purposes = append(t.Purposes, purposes[r.IntN(len(purposes))])
		}
		c := owner.Consent{Terms: t, Recipients: []owner.Recipient{{WebID: t.Controller, Terms: t}}}
		for range r.IntN(3) {
			c.Recipients = append(c.Recipients, owner.Recipient{WebID: fmt.Sprintf("https://onward%d.example/#me", r.IntN(9)), DelegatedBy: t.Controller, Terms: t})
		}
		list[i] = aliceFormat.newCachedConsent(c)
	}
	return list
}

func TestArrowsPointTheWayThatDataFlows(t *testing.T) {
	for modes, want := range map[vocab.Mode]direction{
		vocab.Read:                {Out: true},
		vocab.Append:              {In: true},
		vocab.Write:               {In: true},
		vocab.Read | vocab.Append: {Out: true, In: true},
	} {
		terms := vocab.Terms{Controller: "https://app.example/#me", Resources: []string{aliceFormat.storage + "notes/"}, Purposes: []vocab.Purpose{vocab.Marketing}, Modes: modes}
		c := owner.Consent{Terms: terms, Recipients: []owner.Recipient{{WebID: terms.Controller, Terms: terms}}}
		for i := range maxOnward + 1 {
			c.Recipients = append(c.Recipients, owner.Recipient{WebID: fmt.Sprintf("https://onward%d.example/#me", i), DelegatedBy: terms.Controller, Terms: terms})
		}
		f := newDataFlow([]*cachedConsent{aliceFormat.newCachedConsent(c)}, time.Now())
		for _, p := range append(f.narrowPictures(), f.widePicture()) {
			arrows := strings.Join(p.Layers[0].Arrows, " ")
			got := direction{
				Out: strings.Contains(arrows, arrowheadRight) || strings.Contains(arrows, arrowheadDown),
				In:  strings.Contains(arrows, arrowheadLeft) || strings.Contains(arrows, arrowheadUp),
			}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("%v, in the picture that is %d wide (-want +got):\n%s", modes, p.Width, diff)
			}
		}
	}
}

func TestThePictureCountsEveryConsentAndStaysLegible(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{1, 2, 3, 5, 8, 13, 21, 34, 55, 1000} {
		f := newDataFlow(randomConsents(r, n), time.Now())
		counted := 0
		for _, app := range f.Apps {
			counted += app.Consents
		}
		if counted != n || len(f.DataLabels) > maxDataLabels || len(f.Apps) > maxApps {
			t.Errorf("%d consents: %d counted, in %d data labels and %d applications", n, counted, len(f.DataLabels), len(f.Apps))
		}
		for _, p := range append(f.narrowPictures(), f.widePicture()) {
			var drawn []image.Rectangle
			for _, l := range p.Layers {
				for _, b := range l.Boxes {
					area := image.Rect(b.X, b.Y, b.X+b.W, b.Y+b.H)
					if !area.In(image.Rect(0, 0, p.Width, p.Height)) {
						t.Errorf("%d consents: %q is outside the picture", n, b.Title)
					}
					for _, line := range b.Lines {
						if line.Width <= 0 || line.X+line.Width > b.W-padX {
							t.Errorf("%d consents: %q is drawn %d wide, in a box of %d", n, line.Text, line.Width, b.W)
						}
					}
					for _, other := range drawn {
						if area.Overlaps(other) {
							t.Errorf("%d consents: %q overlaps another box", n, b.Title)
						}
					}
					drawn = append(drawn, area)
				}
			}
		}
	}
}
