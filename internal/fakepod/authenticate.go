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
	maxProofAge          = 120 * time.Second // maxClockSkew is added to this
	proofIDLifetime      = 120 * time.Second // as on the real server, a proof stays valid after its ID is forgotten
	profileCacheLifetime = 120 * time.Second // how long a profile is trusted to still list this issuer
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
// cryptography, and never expires. It is accepted by s and by
// servers that trust s.
func (s *Server) BearerLogin() func(webID string, base http.RoundTripper) http.RoundTripper {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		return &bearerTransport{base: base, header: "Bearer " + s.issuer.bearerPrefix + webID}
	}
}

type bearerTransport struct {
	base   http.RoundTripper
	header string
}

func (b *bearerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	out := *req
	out.Header = copyHeader(req.Header)
	out.Header["Authorization"] = []string{b.header}
	return b.base.RoundTrip(&out)
}

// authenticate returns the sender of a request. If its credentials fail for any
// reason, the sender is anonymous. The caller must not hold s.mu.
func (s *Server) authenticate(x *exchange) agent {
	scheme, token, _ := strings.Cut(x.Header.Get("Authorization"), " ")
	if token == "" {
		return agent{}
	}
	info, ok := s.lookUpToken(token)
	for _, peer := range s.peers() {
		if !ok {
			info, ok = peer.lookUpToken(token)
		}
	}
	switch {
	case !ok:
	case info.thumbprint == "" && strings.EqualFold(scheme, "Bearer"):
		return info.agent
	case info.thumbprint != "" && strings.EqualFold(scheme, "DPoP"):
		thumbprint, err := s.verifyProof(x.Header.Get("DPoP"), x.Method, x.target, token)
		if err == nil && thumbprint == info.thumbprint {
			return info.agent
		}
	}
	return agent{}
}

// lookUpToken finds an unexpired token that s issued. Unless it is from BearerLogin,
// the WebID's public profile must also list s as its issuer.
func (s *Server) lookUpToken(token string) (tokenInfo, bool) {
	if webID, ok := strings.CutPrefix(token, s.issuer.bearerPrefix); ok {
		return tokenInfo{agent: agent{webID: webID, issuer: s.base}}, webID != ""
	}
	now := s.now()
	info, ok := s.issuer.tokens.get(token, now)
	if !ok {
		return tokenInfo{}, false
	}
	// An agent whose profile is broken or private cannot log in.
	if _, listed := s.issuer.checkedWebIDs.get(info.webID, now); listed {
		return info, true
	}
	s.mu.RLock()
	listed := s.tree.publicGraph(info.webID).Has(rdf.IRI(info.webID), solidNS+"oidcIssuer", rdf.IRI(s.base))
	s.mu.RUnlock()
	if listed {
		s.issuer.checkedWebIDs.add(info.webID, struct{}{}, now, profileCacheLifetime)
	}
	return info, listed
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
		return -maxClockSkew <= age && age <= maxProofAge+maxClockSkew
	}
	switch {
	case claims.Method != method || claims.URL != htu:
		return "", fmt.Errorf("the proof is not for %s %s", method, htu)
	case !fresh(now) && !fresh(time.Now()): // a login does not know of a test's clock
		return "", errors.New("the proof is too old or too new")
	case token != "" && claims.TokenHash != "" && claims.TokenHash != base64.RawURLEncoding.EncodeToString(hash[:]):
		return "", errors.New("the proof is for another token")
	case claims.ID == "" || !s.issuer.usedProofIDs.add(claims.ID, struct{}{}, now, proofIDLifetime):
		return "", errors.New("the proof's ID is missing or used")
	}
	thumbprint, err := header.JSONWebKey.Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(thumbprint), err
}
