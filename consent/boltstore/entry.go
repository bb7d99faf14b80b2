package boltstore

import (
	"bytes"
	"encoding/binary"

	"github.com/solid-dco/dco/consent"
)

func encodeRevision(revision int64) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(revision))
}

// encodeEntry returns the key's length as a uvarint, then the key, then the value.
func encodeEntry(e consent.Entry) []byte {
	data := make([]byte, 0, binary.MaxVarintLen16+len(e.Key)+len(e.Value))
	data = binary.AppendUvarint(data, uint64(len(e.Key)))
	return append(append(data, e.Key...), e.Value...)
}

// decodeEntry reverses encodeRevision and encodeEntry. It copies the bytes, because
// those from bbolt are valid only during a transaction.
func decodeEntry(revision, data []byte) (consent.Entry, error) {
	length, n := binary.Uvarint(data)
	if len(revision) != 8 || n <= 0 || length > uint64(len(data)-n) {
		return consent.Entry{}, errDamaged
	}
	key, value := data[n:][:length], data[n:][length:]
	return consent.Entry{Key: string(key), Value: bytes.Clone(value), Revision: int64(binary.BigEndian.Uint64(revision))}, nil
}
