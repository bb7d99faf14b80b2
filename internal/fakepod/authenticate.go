package fakepod

import (
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	proofAge      = 120 * time.Second // before tolerance is added
	replayMemory  = 120 * time.Second // shorter than a proof is accepted for
	profileMemory = 120 * time.Second
)

var proofAlgorithms = []jose.SignatureAlgorithm{
	jose.ES256, jose.ES384, jose.ES512, jose.PS256, jose.PS384, jose.PS512, jose.RS256, jose.RS384, jose.RS512,
}

// Trust makes s accept the logins of peer, as a real server accepts those of any
// issuer that a WebID lists. It works one way.
func (s *Server) Trust(peer *Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	peers := append(slices.Clone(s.peers()), peer)
	s.issuer.peers.Store(&peers)
}

func (s *Server) peers() []*Server {
	if p := s.issuer.peers.Load(); p != nil {
		return *p
	}
	return nil
}

// BearerLogin returns a login that acts as any WebID with no request and no
// cryptography, and never expires. It is good on s and on servers that trust s.
func (s *Server) BearerLogin() func(webID string, base http.RoundTripper) http.RoundTripper {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		return &bearer{base: base, header: "Bearer " + s.issuer.prefix + webID}
	}
}

type bearer struct {
	base   http.RoundTripper
	header string
}

func (b *bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	out := *req
	out.Header = copyHeader(req.Header)
	out.Header["Authorization"] = []string{b.header}
	return b.base.RoundTrip(&out)
}

// authenticate takes a request whose credentials fail, for whatever reason, to be
// anonymous. The caller must not hold the server's lock.
func (s *Server) authenticate(x *exchange) agent {
	scheme, token, _ := strings.Cut(x.Header.Get("Authorization"), " ")
	if token == "" {
		return agent{}
	}
	g, ok := s.lookUp(token)
	for _, peer := range s.peers() {
		if !ok {
			g, ok = peer.lookUp(token)
		}
	}
	switch {
	case !ok:
	case g.thumbprint == "" && strings.EqualFold(scheme, "Bearer"):
		return g.agent
	case g.thumbprint != "" && strings.EqualFold(scheme, "DPoP"):
		thumbprint, err := s.verifyProof(x.Header.Get("DPoP"), x.Method, x.target, token)
		if err == nil && thumbprint == g.thumbprint {
			return g.agent
		}
	}
	return agent{}
}

// lookUp finds a live token that s issued.
func (s *Server) lookUp(token string) (grant, bool) {
	if webID, ok := strings.CutPrefix(token, s.issuer.prefix); ok {
		return grant{agent: agent{webID: webID, issuer: s.base}}, webID != ""
	}
	now := s.now()
	g, ok := s.issuer.tokens.get(token, now)
	if !ok {
		return grant{}, false
	}
	// An agent whose profile is broken or private cannot log in.
	if _, listed := s.issuer.profiles.get(g.webID, now); listed {
		return g, true
	}
	s.mu.RLock()
	listed := s.tree.publicGraph(g.webID).Has(rdf.IRI(g.webID), solidNS+"oidcIssuer", rdf.IRI(s.base))
	s.mu.RUnlock()
	if listed {
		s.issuer.profiles.add(g.webID, struct{}{}, now, profileMemory)
	}
	return g, listed
}

// verifyProof checks a DPoP proof and returns the thumbprint of its key.
func (s *Server) verifyProof(proof, method, htu, token string) (string, error) {
	signed, err := jose.ParseSignedCompact(proof, proofAlgorithms)
	if err != nil {
		return "", err
	}
	header := signed.Signatures[0].Protected
	if header.ExtraHeaders[jose.HeaderType] != "dpop+jwt" || header.JSONWebKey == nil {
		return "", errors.New("a proof needs the type dpop+jwt and a public key")
	}
	payload, err := signed.Verify(header.JSONWebKey)
	if err != nil {
		return "", err
	}
	var claims struct {
		ID        string  `json:"jti"`
		Method    string  `json:"htm"`
		URL       string  `json:"htu"`
		Issued    float64 `json:"iat"`
		TokenHash string  `json:"ath"`
	}
	if err := json.Unmarshal(payload, &claims); err != nil {
		return "", err
	}
	now, hash := s.now(), sha256.Sum256([]byte(token))
	fresh := func(at time.Time) bool {
		age := at.Sub(time.Unix(int64(claims.Issued), 0))
		return -tolerance <= age && age <= proofAge+tolerance
	}
	switch {
	case claims.Method != method || claims.URL != htu:
		return "", fmt.Errorf("the proof is not for %s %s", method, htu)
	case !fresh(now) && !fresh(time.Now()): // a login does not know of a test's clock
		return "", errors.New("the proof is too old or too new")
	case token != "" && claims.TokenHash != "" && claims.TokenHash != base64.RawURLEncoding.EncodeToString(hash[:]):
		return "", errors.New("the proof is for another token")
	case claims.ID == "" || !s.issuer.proofs.add(claims.ID, struct{}{}, now, replayMemory):
		return "", errors.New("the proof's ID is missing or used")
	}
	thumbprint, err := header.JSONWebKey.Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(thumbprint), err
}
