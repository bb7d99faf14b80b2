package seen

import (
	"encoding/binary"
	"hash/maphash"
)

const (
	bucketSlots = 16
	// bucketLoad is the average number of keys in a bucket at capacity. Each key goes
	// to the emptier of two buckets, so at this load none is full yet.
	bucketLoad = 12
)

// A table is a fixed-size hash table of keys with expiry times, in Unix seconds. A
// slot whose key has expired is free.
type table struct {
	seed    maphash.Seed // random, so that no one can choose keys that fill one bucket
	buckets []bucket
	// latestForgotten is the latest expiry of a key that the table no longer holds. It
	// is in the past, unless the clock was set back.
	latestForgotten int64
}

// A bucket tells keys apart by their first 64 bits. Mistaking a new key for one
// of the 32 that it is compared with takes some 10^17 tries.
type bucket struct {
	ids   [bucketSlots]uint64
	until [bucketSlots]uint32
}

func newTable(capacity int) *table {
	t := &table{seed: maphash.MakeSeed(), buckets: make([]bucket, (capacity+bucketLoad-1)/bucketLoad)}
	clear(t.buckets) // touches every page now, so that early adds cause no page faults
	return t
}

// add stores key in the emptier of its two buckets, and reports whether it was
// absent. It fails with ErrFull or ErrForgotten.
func (t *table) add(key Key, until, now int64) (bool, error) {
	id, hash, n := binary.BigEndian.Uint64(key[:]), maphash.Bytes(t.seed, key[:]), uint64(len(t.buckets))
	var best *bucket
	var bestSlot, bestFree int
	for _, b := range [...]*bucket{&t.buckets[hash%n], &t.buckets[hash/n%n]} {
		slot, free := 0, 0
		for i := range bucketSlots {
			if int64(b.until[i]) < now {
				slot, free = i, free+1
			} else if b.ids[i] == id {
				return false, nil
			}
		}
		if free > bestFree {
			best, bestSlot, bestFree = b, slot, free
		}
	}
	switch {
	case until <= t.latestForgotten:
		return false, ErrForgotten
	case best == nil:
		return false, ErrFull
	}
	t.latestForgotten = max(t.latestForgotten, int64(best.until[bestSlot]))
	best.ids[bestSlot], best.until[bestSlot] = id, uint32(until)
	return true, nil
}
