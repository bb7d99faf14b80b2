// Package gateheaders encodes and parses the request headers with which a client
// declares a use to a gate, and the problem documents with which a gate refuses.
package gateheaders

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// The request headers, in canonical form.
const (
	Receipt = "Dco-Receipt" // a receipt or chain, in unpadded base64url
	Purpose = "Dco-Purpose" // an IRI, with % and bytes outside printable ASCII percent-encoded
	Meets   = "Dco-Meets"   // a list of form-encoded conditions: type, retention in seconds, and any number of value
)

// EncodeReceipt returns the value of the Receipt header.
func EncodeReceipt(receipt []byte) string { return base64.RawURLEncoding.EncodeToString(receipt) }

// DecodeReceipt reverses EncodeReceipt.
func DecodeReceipt(value string) ([]byte, error) {
	receipt, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(value, "="))
	if err != nil {
		return nil, fmt.Errorf("the %s header is not base64url: %w", Receipt, err)
	}
	return receipt, nil
}

// ModeOf returns the mode that a method needs. PATCH counts as a write, since
// only its body tells whether it merely appends.
func ModeOf(method string) vocab.Mode {
	switch method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions:
		return vocab.Read
	case http.MethodPost:
		return vocab.Append
	}
	return vocab.Write
}

// SetUse sets the headers that state a use's purpose and conditions.
func SetUse(h http.Header, purpose vocab.Purpose, meets []vocab.Condition) {
	var escaped strings.Builder
	for _, b := range []byte(purpose) {
		if b <= ' ' || b > '~' || b == '%' {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	h.Set(Purpose, escaped.String())
	h.Del(Meets)
	for _, c := range meets {
		form := url.Values{"type": {c.Type}, "value": c.Values}
		if c.Retention != 0 { // rounded up, so that the declared retention is never shorter than the real one
			form.Set("retention", strconv.FormatInt(int64((c.Retention-1)/time.Second+1), 10))
		}
		h.Add(Meets, form.Encode())
	}
}

// ParseUse returns the purpose and conditions that SetUse put in h.
func ParseUse(h http.Header) (vocab.Purpose, []vocab.Condition, error) {
	if len(h[Purpose]) != 1 {
		return "", nil, fmt.Errorf("the request needs exactly one %s header", Purpose)
	}
	purpose, err := url.PathUnescape(h.Get(Purpose))
	if err != nil {
		return "", nil, fmt.Errorf("the %s header: %w", Purpose, err)
	}
	var meets []vocab.Condition
	for _, line := range h[Meets] {
		for item := range strings.SplitSeq(line, ",") { // a proxy may join the lines
			c, err := parseCondition(strings.TrimSpace(item))
			if err != nil {
				return "", nil, fmt.Errorf("the %s header: %w", Meets, err)
			}
			meets = append(meets, c)
		}
	}
	return vocab.Purpose(purpose), meets, nil
}

// parseCondition parses one form-encoded item of the Meets header.
func parseCondition(item string) (vocab.Condition, error) {
	form, err := url.ParseQuery(item)
	if err != nil {
		return vocab.Condition{}, err
	}
	if len(form["type"]) != 1 || len(form["retention"]) > 1 {
		return vocab.Condition{}, errors.New("a condition has one type and at most one retention")
	}
	c := vocab.Condition{Type: form.Get("type"), Values: form["value"]}
	for key := range form {
		switch key {
		case "type", "value":
		case "retention":
			seconds, err := strconv.ParseUint(form.Get(key), 10, 33) // more would overflow a Duration
			if err != nil {
				return vocab.Condition{}, errors.New("retention is a whole number of seconds")
			}
			c.Retention = time.Duration(seconds) * time.Second
		default:
			return vocab.Condition{}, fmt.Errorf("a condition has no %q", key)
		}
	}
	return c, nil
}
