// Package fakepod is an in-memory Solid server that behaves as a file-backed
// Community Solid Server 7.2.0 does, oddities included. The tests in
// internal/interop/conformance hold the two to the same behaviour.
//
// It serves accounts, client-credentials login with DPoP, documents and
// containers, N3 Patch, WAC or ACP, and WebSocketChannel2023. It evaluates
// access rules and normalises paths with code of its own, so that it is an
// independent check on the rest of the module.
//
// It leaves out browser login, SPARQL Update, edits to .meta resources, range
// requests, CORS, webhooks, streaming HTTP and a file system's limits on names.
// It never makes a request of its own, so it knows only the agents and groups
// that it hosts, and the agents of servers given to [Server.Trust].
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

// maxBody bounds a request body, since everything is held in memory.
const maxBody = 256 << 20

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

	life    context.Context // ends at Close
	end     context.CancelFunc
	running sync.WaitGroup // the listener and the sockets

	offline   atomic.Bool
	intercept atomic.Pointer[interceptor]
	issuer    issuer

	mu       sync.RWMutex // guards the rest; never held across I/O
	tree     tree
	accounts accounts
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
		BaseContext:       func(net.Listener) context.Context { return s.life },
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
	s.life, s.end = context.WithCancel(context.Background())
	s.issuer.init()
	s.tree.init(s.base, o.ACP, s.now, s.publish)
	s.accounts.init()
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
	s.end() // under the lock, so that no socket opens afterwards
	s.mu.Unlock()
	if s.http != nil {
		_ = s.http.Close()
	}
	s.DropSockets()
	s.running.Wait()
}

func (s *Server) unreachable() bool { return s.offline.Load() || s.life.Err() != nil }

// ServeHTTP answers a request. While the server is offline or closed it aborts
// the connection, by panicking with [http.ErrAbortHandler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.unreachable() {
		panic(http.ErrAbortHandler)
	}
	if f := s.intercept.Load(); f != nil {
		(*f)(w, r, http.HandlerFunc(s.serve))
		return
	}
	s.serve(w, r)
}

// exchange is a request, read in full, and the headers of its reply.
type exchange struct {
	*http.Request
	target string // the normalised URL
	body   []byte
	out    http.Header
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if isUpgrade(r) {
		s.serveSocket(w, r)
		return
	}
	x := &exchange{Request: r, out: w.Header()}
	x.out["Vary"] = []string{"Accept,Authorization,Origin"}
	rep := s.receive(w, x)
	if rep.status == 0 {
		rep = s.route(x)
	}
	if rep.stall > 0 {
		select {
		case <-time.After(rep.stall):
		case <-r.Context().Done():
			panic(http.ErrAbortHandler)
		case <-s.life.Done():
			panic(http.ErrAbortHandler)
		}
	}
	rep.send(w, r)
}

// receive fills in x. It returns the zero reply if that went well.
func (s *Server) receive(w http.ResponseWriter, x *exchange) reply {
	var err error
	if x.target, err = s.target(x.Request); err != nil {
		return failure(http.StatusInternalServerError, err.Error())
	}
	if x.Body != nil && x.Body != http.NoBody {
		if x.body, err = io.ReadAll(http.MaxBytesReader(w, x.Body, maxBody)); err != nil {
			return failure(http.StatusBadRequest, "cannot read the body: "+err.Error())
		}
	}
	return reply{}
}

func (s *Server) route(x *exchange) reply {
	path := x.target[len(s.base):]
	if s.acp && s.tree.isRules(x.target) {
		x.out["Link"] = append(x.out["Link"], acrLinks...)
	}
	switch {
	case x.Method == http.MethodOptions:
		return reply{status: http.StatusNoContent}
	case path == "" && isRead(x.Method):
		return reply{status: http.StatusOK, contentType: "text/html", body: []byte("<!doctype html><title>Fake Pod</title>\n")}
	case path == configurationPath:
		return s.configuration()
	case path == keysPath:
		return s.keySet()
	case path == tokenPath:
		return s.token(x)
	case strings.HasPrefix(path, accountPath):
		return s.accountAPI(x, path[len(accountPath):])
	case strings.HasPrefix(path, notificationsPath):
		return s.notifications(x)
	case strings.HasSuffix(x.target, "/"+descriptionPath):
		return s.describeStorage(x)
	}
	return s.resource(x)
}

func isRead(method string) bool { return method == http.MethodGet || method == http.MethodHead }

// newUUID returns a random UUID, the form of the names that the server makes up.
func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
