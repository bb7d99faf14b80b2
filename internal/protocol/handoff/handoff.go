// Package handoff has the signed tokens that a person's browser carries between an
// application and a portal, in this order:
//
//  1. An [Invitation] asks the portal to introduce whoever brings it.
//  2. An [Introduction] tells the application who that is.
//  3. A [Return] tells the portal where to send the person once they have answered.
//
// Each is a compact JWS, signed with a key in its signer's WebID profile, so neither
// side has to trust the other. Its "typ" header keeps one kind from passing as another.
package handoff

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"
	"github.com/go-jose/go-jose/v4/json"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// The paths beneath a portal's URL, and the query parameters, that carry the tokens.
const (
	ConnectPath  = "connect"   // takes InvitationParam
	RequestsPath = "requests/" // followed by a request's ID; may take ReturnParam

	InvitationParam   = "invitation"
	IntroductionParam = "introduction" // on Invitation.ReturnTo
	DeclinedParam     = "declined"     // there, if the person would rather not be introduced
	ReturnParam       = "return"
)

const (
	maxToken = 8 << 10
	// clockSkew is how far ahead of the verifier's clock the signer's may be.
	clockSkew = 5 * time.Minute
)

// ErrExpired means that a token is too old, so the flow must be started again.
var ErrExpired = errors.New("it has expired")

// An Invitation is signed by the application.
type Invitation struct {
	App string `json:"app"`
	// Name is what the application calls itself. Nothing vouches for it.
	Name string `json:"name,omitempty"`
	// Nonce ties the Introduction to the browser that began.
	Nonce    string `json:"nonce"`
	ReturnTo string `json:"returnTo"`
}

// An Introduction is signed by the person. App, Nonce and ReturnTo are the Invitation's.
type Introduction struct {
	Subject  string `json:"subject"`
	App      string `json:"app"`
	Nonce    string `json:"nonce"`
	ReturnTo string `json:"returnTo"`
	// Portal is the URL of the portal where the person is logged in.
	Portal string `json:"portal"`
}

// A Return is signed by the application. It counts only for that application's
// request with the given ID.
type Return struct {
	App      string `json:"app"`
	Request  string `json:"request"`
	ReturnTo string `json:"returnTo"`
}

// A Visit is what the application keeps in a cookie, under its own signature, while
// the person whom it was introduced to answers a request. It goes to nobody else.
type Visit struct {
	App     string `json:"app"`
	Subject string `json:"subject"`
	Request string `json:"request"`
	Nonce   string `json:"nonce"`
}

// Claims are the content of a token.
type Claims interface {
	Invitation | Introduction | Return | Visit
	rules() rules
}

// rules says how one token is checked.
type rules struct {
	typ       string
	signer    string // a WebID
	lifetime  time.Duration
	required  []string // none may be empty
	addresses []string // each must pass CheckAddress
}

// An hour leaves time to log in, or to read a request.
func (c Invitation) rules() rules {
	return rules{"dco-invitation", c.App, time.Hour, []string{c.Nonce}, []string{c.ReturnTo}}
}

func (c Introduction) rules() rules {
	return rules{"dco-introduction", c.Subject, 5 * time.Minute, []string{c.App, c.Nonce}, []string{c.ReturnTo, c.Portal}}
}

func (c Return) rules() rules {
	return rules{"dco-return", c.App, time.Hour, []string{c.Request}, []string{c.ReturnTo}}
}

func (c Visit) rules() rules {
	return rules{"dco-visit", c.App, time.Hour, []string{c.Subject, c.Request, c.Nonce}, nil}
}

func (r rules) check() error {
	for _, value := range append(r.required, r.signer) {
		if value == "" {
			return errors.New("a claim is missing")
		}
	}
	for _, address := range r.addresses {
		if err := CheckAddress(address); err != nil {
			return err
		}
	}
	return nil
}

// payload is the JSON that is signed.
type payload[C Claims] struct {
	IssuedAt int64 `json:"iat"`
	Claims   C     `json:"dco"`
}

// Sign returns a token that is valid from now.
func Sign[C Claims](claims C, key crypto.Signer, now time.Time) (string, error) {
	r := claims.rules()
	if err := r.check(); err != nil {
		return "", err
	}
	keyID, err := identity.KeyID(r.signer, key.Public())
	if err != nil {
		return "", err
	}
	algorithm := jose.RS256
	if _, ok := key.Public().(ed25519.PublicKey); ok {
		algorithm = jose.EdDSA
	}
	options := new(jose.SignerOptions).WithType(jose.ContentType(r.typ)).WithHeader("kid", keyID)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: cryptosigner.Opaque(key)}, options)
	if err != nil {
		return "", err
	}
	data, err := json.Marshal(payload[C]{now.Unix(), claims})
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(data)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Verify returns a token's claims if their signer signed them, with a key that is
// not retired, and they have not expired. If accept is not nil, it must agree to
// the claims before any key is looked up, so that a stray token causes no request.
func Verify[C Claims](ctx context.Context, token string, keys message.Keys, now time.Time, accept func(C) error) (C, error) {
	claims, err := verify(ctx, token, keys, now, accept)
	if err != nil {
		var none C
		return none, fmt.Errorf("the %s is not valid: %w", strings.TrimPrefix(none.rules().typ, "dco-"), err)
	}
	return claims, nil
}

func verify[C Claims](ctx context.Context, token string, keys message.Keys, now time.Time, accept func(C) error) (C, error) {
	var p payload[C]
	if len(token) > maxToken {
		return p.Claims, errors.New("it is too long")
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.EdDSA, jose.RS256})
	if err != nil {
		return p.Claims, err
	}
	if err := json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &p); err != nil {
		return p.Claims, err
	}
	r, header := p.Claims.rules(), signed.Signatures[0].Protected
	switch age := now.Sub(time.Unix(p.IssuedAt, 0)); {
	case header.ExtraHeaders[jose.HeaderType] != r.typ:
		return p.Claims, errors.New("it is another kind of token")
	case age > r.lifetime:
		return p.Claims, ErrExpired
	case age < -clockSkew:
		return p.Claims, errors.New("it is dated in the future: a clock is wrong")
	}
	if err = r.check(); err == nil && accept != nil {
		err = accept(p.Claims)
	}
	if err != nil {
		return p.Claims, err
	}
	key, err := message.KeyAt(ctx, keys, r.signer, header.KeyID, now)
	if err == nil {
		_, err = signed.Verify(key)
	}
	return p.Claims, err
}

// CheckAddress fails for a URL that a browser must not be sent to with a token:
// anything but HTTPS, or HTTP on the person's own computer.
func CheckAddress(address string) error {
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.User != nil || strings.ContainsAny(address, "#\\ ") {
		return fmt.Errorf("%.200q is not a web address, or has a fragment", address)
	}
	ip, _ := netip.ParseAddr(u.Hostname()) // a name gives the zero address
	isLocal := ip.IsLoopback() || u.Hostname() == "localhost" || strings.HasSuffix(u.Hostname(), ".localhost")
	if u.Scheme != "https" && (u.Scheme != "http" || !isLocal) {
		return fmt.Errorf("%.200q must be HTTPS, unless it is on localhost", address)
	}
	return nil
}

// WithParam returns an address that has passed CheckAddress, with one more query parameter.
func WithParam(address, name, value string) string {
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	return address + separator + name + "=" + url.QueryEscape(value)
}

// PortalPage returns the URL of a page beneath a portal's URL.
func PortalPage(portal, page string) string {
	portal, _, _ = strings.Cut(portal, "?")
	return strings.TrimSuffix(portal, "/") + "/" + page
}
