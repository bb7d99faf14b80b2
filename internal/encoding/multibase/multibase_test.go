package multibase

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

// encodeWithBigInt encodes by big-integer division, as an independent check of
// Encode.
func encodeWithBigInt(b []byte) string {
	var s string
	n, digit := new(big.Int).SetBytes(b), new(big.Int)
	for n.Sign() > 0 {
		n.DivMod(n, big.NewInt(58), digit)
		s = string(alphabet[digit.Int64()]) + s
	}
	return "z" + strings.Repeat("1", len(b)-len(bytes.TrimLeft(b, "\x00"))) + s
}

func TestEncodingMatchesArithmeticAndDecodes(t *testing.T) {
	if got, want := Encode([]byte("Hello World!")), "z2NEpo7TZRRrLZSi2U"; got != want {
		t.Errorf("Encode = %s, want %s", got, want)
	}
	r := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		b := make([]byte, r.IntN(130))
		for i := r.IntN(4); i < len(b); i++ {
			b[i] = byte(r.IntN(256) * min(1, r.IntN(4)))
		}
		s := Encode(b)
		if want := encodeWithBigInt(b); s != want {
			t.Fatalf("Encode(%x) = %s, want %s", b, s, want)
		}
		if got, err := Decode(s); err != nil || !bytes.Equal(got, b) {
			t.Fatalf("Decode(%s) = %x, %v; want %x", s, got, err, b)
		}
	}
}

func TestDecodeRefusesOtherText(t *testing.T) {
	for _, s := range []string{"", "uAAAA", "Z2", "z0", "zO", "zI", "zl", "z2 ", "zé", "z" + strings.Repeat("2", maxDigits+1)} {
		if b, err := Decode(s); err == nil {
			t.Errorf("Decode(%.20q) = %x, want an error", s, b)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("z112NEpo7TZRRrLZSi2U")
	f.Fuzz(func(t *testing.T, s string) {
		if b, err := Decode(s); err == nil && Encode(b) != s {
			t.Errorf("%q and %q both decode to %x", s, Encode(b), b)
		}
	})
}
