package identity

import (
	"slices"
	"time"
)

// A KeyLog is the keys that an agent's profile has listed, in the order in which
// they were first seen. Kept in private, it lets a profile be put right after another
// tool has changed it. It holds only keys under the ID that [KeyID] gives.
type KeyLog []LoggedKey

// A LoggedKey is one key of a KeyLog.
type LoggedKey struct {
	ID      string    `json:"id"`
	Public  []byte    `json:"publicKey,omitempty"` // in PKIX form; empty once it is removed
	Retired time.Time `json:"retired,omitzero"`
	Removed bool      `json:"removed,omitempty"`
}

func (l KeyLog) index(id string) int {
	return slices.IndexFunc(l, func(k LoggedKey) bool { return k.ID == id })
}

// IsRemoved reports whether the key must never be listed again.
func (l KeyLog) IsRemoved(id string) bool {
	i := l.index(id)
	return i >= 0 && l[i].Removed
}

// Merge returns l with the keys added. A removal is kept, and so is the earlier of
// two retirements.
func (l KeyLog) Merge(keys ...LoggedKey) KeyLog {
	l = slices.Clone(l)
	for _, k := range keys {
		i := l.index(k.ID)
		switch {
		case i < 0:
			l = append(l, k)
		case k.Removed || l[i].Removed:
			l[i] = LoggedKey{ID: k.ID, Removed: true}
		default:
			l[i].Retired = earlierTime(l[i].Retired, k.Retired)
		}
	}
	return l
}

// Equal reports whether two logs say the same.
func (l KeyLog) Equal(other KeyLog) bool {
	return slices.EqualFunc(l, other, func(a, b LoggedKey) bool {
		return a.ID == b.ID && a.Removed == b.Removed && a.Retired.Equal(b.Retired)
	})
}

// listedKeys returns the keys that p lists, with those that it revokes as removed.
func listedKeys(p *Profile) KeyLog {
	var l KeyLog
	for _, key := range p.Keys {
		if id, err := KeyID(p.WebID, key.Public); err == nil && id == key.ID {
			der, _ := marshalKey(key.Public) // KeyID has done the same
			l = append(l, LoggedKey{ID: id, Public: der, Retired: key.Retired})
		}
	}
	for _, id := range p.revokedKeys {
		l = append(l, LoggedKey{ID: id, Removed: true})
	}
	return l
}

// update returns l brought up to date with p, for a process that signs with ownID.
// Every key of the result that is not removed belongs in the profile.
//
// A logged key that p lacks was either lost or taken out on purpose, by hand or by a
// release that keeps no log. Listing a stolen key again is the worse mistake, so:
//
//  1. If p has no inbox and no key, it was overwritten, and all the keys are kept.
//  2. If a newer key is in use, the missing one was replaced, and counts as removed.
//  3. Otherwise p may be an old copy. The key is dropped from the log, unless it is
//     ownID, and only a process that holds it lists it again.
func (l KeyLog) update(p *Profile, ownID string) (updated KeyLog, gone []string) {
	listed := listedKeys(p)
	l = l.Merge(listed...)
	if len(listed) == 0 && p.SubjectInbox == "" && p.RecipientInbox == "" {
		return l, nil
	}
	inUse := func(k LoggedKey) bool { return !k.Removed && (k.ID == ownID || listed.index(k.ID) >= 0) }
	for i, k := range l {
		if k.Removed || listed.index(k.ID) >= 0 {
			updated = append(updated, k)
			continue
		}
		replaced := l.index(ownID) < 0 || slices.ContainsFunc(l[i+1:], inUse)
		if !replaced && k.ID == ownID {
			updated = append(updated, k)
			continue
		}
		gone = append(gone, k.ID)
		if replaced {
			updated = append(updated, LoggedKey{ID: k.ID, Removed: true})
		}
	}
	return updated, gone
}
