package dashboard

import "github.com/solid-dco/dco/vocab"

// A direction says which ways data may flow between the Pod and a recipient.
type direction struct {
	Out bool // the recipient may read
	In  bool // the recipient may add data, or change it
}

func directionOf(m vocab.Mode) direction {
	return direction{Out: m.Includes(vocab.Read), In: m.Includes(vocab.Append)}
}

func (d direction) union(other direction) direction {
	return direction{Out: d.Out || other.Out, In: d.In || other.In}
}

// Flow puts the direction in words.
func (d direction) Flow() string {
	switch {
	case d.In && d.Out:
		return "out of and into your Pod"
	case d.In:
		return "into your Pod"
	}
	return "out of your Pod"
}
