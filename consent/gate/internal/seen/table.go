package seen

import (
	"encoding/binary"
	"hash/maphash"
)

const (
	bucketSlots = 16
	// bucketLoad is the average at which no bucket is full yet, when each key
	// takes the emptier of two.
	bucketLoad = 12
)

// A table holds keys until their times, in memory that never grows. A slot
// whose time has passed is free. Times are Unix seconds.
type table struct {
	seed    maphash.Seed // so that no one can aim at a bucket
	buckets []bucket
	// forgotten is the latest time of a key that the table no longer holds. It is
	// in the past, unless the clock was set back.
	forgotten int64
}

// A bucket tells keys apart by their first 64 bits. Mistaking a new key for one
// of the 32 that it is compared with takes some 10^17 tries.
type bucket struct {
	ids   [bucketSlots]uint64
	until [bucketSlots]uint32
}

func newTable(capacity int) *table {
	t := &table{seed: maphash.MakeSeed(), buckets: make([]bucket, (capacity+bucketLoad-1)/bucketLoad)}
	clear(t.buckets) // takes the pages from the system now, rather than one with each early key
	return t
}

// add reports whether key was absent. It fails with ErrFull or ErrForgotten.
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
	case until <= t.forgotten:
		return false, ErrForgotten
	case best == nil:
		return false, ErrFull
	}
	t.forgotten = max(t.forgotten, int64(best.until[bestSlot]))
	best.ids[bestSlot], best.until[bestSlot] = id, uint32(until)
	return true, nil
}
