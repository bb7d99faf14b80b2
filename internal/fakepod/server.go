// Package fakepod is an in-memory Solid server that behaves as a file-backed
// Community Solid Server 7.2.0 does, oddities included. The tests in
// internal/interop/conformance check that the two behave alike.
//
// It serves accounts, login with DPoP by client credentials or in a browser, documents
// and containers, N3 Patch, WAC or ACP, and WebSocketChannel2023. It evaluates
// access rules and normalises paths with code of its own, so that it is an
// independent check on the rest of the module.
//
// A request takes these steps:
//
//  1. [Server.ServeHTTP] applies the faults that a test has set (faults.go).
//  2. handle normalises the URL (target.go), and route picks a handler.
//  3. For a document or container, handleResource authenticates the sender
//     (authenticate.go) and locks the server. handleRead or handleWrite checks
//     access (access.go), and then reads or changes the tree (tree.go).
//  4. A change to the tree notifies its subscribers (hub.go).
//  5. The reply is sent after the lock is released (reply.go).
//
// It leaves out SPARQL Update, edits to .meta resources, range
// requests, CORS, webhooks, streaming HTTP and a file system's limits on names.
// Its only requests are those of [Options.ClientDocuments], so it knows only the
// agents and groups that it hosts, and the agents of servers given to [Server.Trust].
package fakepod

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// maxBodyBytes bounds a request body, since everything is held in memory.
const maxBodyBytes = 256 << 20

// Options configure a [Server].
type Options struct {
	// ACP selects Access Control Policy in place of Web Access Control.
	ACP bool
	// Now dates documents and expires tokens and channels. Nil means time.Now.
	// It must not call the Server.
	Now func() time.Time
	// BaseURL is the server's public URL. Requests for any other host or
	// scheme fail, as they do on the real server.
	BaseURL string
	// ClientDocuments fetches the Client ID Documents of programs that people log in
	// to. If it is nil, only a program that registers itself can be logged in to.
	ClientDocuments http.RoundTripper
}

// Server is a fake Solid server. It is safe for concurrent use.
type Server struct {
	base   string // with a trailing slash
	scheme string
	host   string
	origin string // base without its path
	acp    bool
	now    func() time.Time

	addr string
	http *http.Server // nil unless it listens

	closeCtx context.Context // ends at Close
	cancel   context.CancelFunc
	running  sync.WaitGroup // the listener and the sockets

	offline   atomic.Bool
	intercept atomic.Pointer[interceptor]
	issuer    issuer

	mu       sync.RWMutex // guards the rest; never held across I/O
	tree     tree
	accounts accountStore
	logins   loginStore
	hub      hub
}

// New returns a server that listens nowhere: use it as an [http.Handler], or
// through [Server.Transport]. It starts no goroutine until a request needs one.
// It panics unless o.BaseURL is an HTTP or HTTPS URL.
func New(o Options) *Server {
	s, err := newServer(o)
	if err != nil {
		panic(err)
	}
	return s
}

// Start returns a server that listens on a free loopback port. Its URL is
// http://localhost:PORT/ unless o.BaseURL says otherwise.
func Start(o Options) (*Server, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("fakepod: %w", err)
	}
	if o.BaseURL == "" {
		o.BaseURL = fmt.Sprintf("http://localhost:%d/", l.Addr().(*net.TCPAddr).Port)
	}
	s, err := newServer(o)
	if err != nil {
		_ = l.Close()
		return nil, err
	}
	s.addr = l.Addr().String()
	s.http = &http.Server{
		Handler:           s,
		BaseContext:       func(net.Listener) context.Context { return s.closeCtx },
		ReadHeaderTimeout: time.Minute,
	}
	s.running.Go(func() { _ = s.http.Serve(l) }) // it ends with Close
	return s, nil
}

func newServer(o Options) (*Server, error) {
	u, err := url.Parse(o.BaseURL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("fakepod: BaseURL %q is not an HTTP or HTTPS URL", o.BaseURL)
	}
	s := &Server{scheme: u.Scheme, host: canonicalHost(u.Scheme, u.Host), acp: o.ACP, now: o.Now}
	if s.now == nil {
		s.now = time.Now
	}
	s.origin = s.scheme + "://" + s.host
	s.base = s.origin + strings.TrimSuffix(u.EscapedPath(), "/") + "/"
	s.closeCtx, s.cancel = context.WithCancel(context.Background())
	s.issuer.init()
	s.tree.init(s.base, o.ACP, s.now, s.publish)
	s.accounts.init()
	s.logins.init(o.ClientDocuments)
	s.hub.init()
	return s, nil
}

// URL returns the server's base URL, with a trailing slash.
func (s *Server) URL() string { return s.base }

// Host returns the host of the server's URL, with its port if it has one.
func (s *Server) Host() string { return s.host }

// Addr returns the address that the server listens on, or "" after [New].
func (s *Server) Addr() string { return s.addr }

// Close drops every connection and refuses new ones. Closing twice is safe.
func (s *Server) Close() {
	s.mu.Lock()
	s.cancel() // under the lock, so that no socket opens afterwards
	s.mu.Unlock()
	if s.http != nil {
		_ = s.http.Close()
	}
	s.DropSockets()
	s.running.Wait()
}

// unreachable reports whether the server is offline or closed.
func (s *Server) unreachable() bool { return s.offline.Load() || s.closeCtx.Err() != nil }

// ServeHTTP answers a request. While the server is offline or closed it aborts
// the connection, by panicking with [http.ErrAbortHandler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.unreachable() {
		panic(http.ErrAbortHandler)
	}
	if f := s.intercept.Load(); f != nil {
		(*f)(w, r, http.HandlerFunc(s.handle))
		return
	}
	s.handle(w, r)
}

// exchange is a request, read in full, and the headers of its reply.
type exchange struct {
	*http.Request
	target      string // the normalised URL
	body        []byte
	replyHeader http.Header
}

// handle answers a request that the faults and the interceptor have let through.
func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	if isUpgrade(r) {
		s.handleSocket(w, r)
		return
	}
	x := &exchange{Request: r, replyHeader: w.Header()}
	x.replyHeader["Vary"] = []string{"Accept,Authorization,Origin"}
	x.replyHeader["Date"] = []string{s.now().UTC().Format(http.TimeFormat)}
	rep := s.readRequest(w, x)
	if rep.status == 0 {
		rep = s.route(x)
	}
	if rep.delay > 0 {
		select {
		case <-time.After(rep.delay):
		case <-r.Context().Done():
			panic(http.ErrAbortHandler)
		case <-s.closeCtx.Done():
			panic(http.ErrAbortHandler)
		}
	}
	rep.send(w, r)
}

// readRequest sets x.target and x.body. It returns the zero reply, or an error
// reply.
func (s *Server) readRequest(w http.ResponseWriter, x *exchange) reply {
	var err error
	if x.target, err = s.targetURL(x.Request); err != nil {
		return errorReply(http.StatusInternalServerError, err.Error())
	}
	if x.Body != nil && x.Body != http.NoBody {
		if x.body, err = io.ReadAll(http.MaxBytesReader(w, x.Body, maxBodyBytes)); err != nil {
			return errorReply(http.StatusBadRequest, "cannot read the body: "+err.Error())
		}
	}
	return reply{}
}

func (s *Server) route(x *exchange) reply {
	path := x.target[len(s.base):]
	if s.acp && s.tree.isRules(x.target) {
		x.replyHeader["Link"] = append(x.replyHeader["Link"], acrLinks...)
	}
	switch {
	case x.Method == http.MethodOptions:
		return reply{status: http.StatusNoContent}
	case path == "" && isRead(x.Method):
		return reply{status: http.StatusOK, contentType: "text/html", body: []byte("<!doctype html><title>Fake Pod</title>\n")}
	case path == openIDConfigurationPath:
		return s.handleOpenIDConfiguration()
	case path == jwksPath:
		return s.handleJWKS()
	case path == tokenPath:
		return s.handleToken(x)
	case path == revocationPath:
		return s.handleRevocation(x)
	case path == registrationPath:
		return s.handleRegistration(x)
	case path == authorizePath:
		return s.handleAuthorize(x)
	case strings.HasPrefix(path, resumePath):
		return s.handleResume(x, path[len(resumePath):])
	case path == loginFormPath, path == accountPath && strings.Contains(x.Header.Get("Accept"), "text/html"):
		return s.handleLoginPage(x)
	case strings.HasPrefix(path, accountPath):
		return s.handleAccountAPI(x, path[len(accountPath):])
	case strings.HasPrefix(path, notificationsPath):
		return s.handleNotifications(x)
	case strings.HasSuffix(x.target, "/"+storageDescriptionPath):
		return s.handleStorageDescription(x)
	}
	return s.handleResource(x)
}

func isRead(method string) bool { return method == http.MethodGet || method == http.MethodHead }

// newUUID returns a random UUID, the form of the names that the server makes up.
func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
