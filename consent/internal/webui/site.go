// Package webui is what the dashboard and the portal share: the layout and assets of
// their pages (site.go, layout.go), their security headers (security.go), the way that
// they show other people's names and text (party.go, sanitize.go), and what a portal
// tells a dashboard about a request (host.go).
package webui

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strings"
)

//go:embed templates assets
var files embed.FS

// A Site renders pages whose links lie beneath one address.
type Site struct {
	// Address has a path that ends in a slash.
	Address *url.URL

	origins *http.CrossOriginProtection
	pages   map[string]*template.Template
	log     *slog.Logger
}

// ParseAddress checks the URL of a site, and returns it with a path that ends in a slash.
func ParseAddress(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		u.User != nil || strings.ContainsAny(raw, "?#") || strings.Contains(u.Path, "//") {
		return nil, fmt.Errorf("%q is not an address such as https://app.example/consent/", raw)
	}
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/")+"/", ""
	return u, nil
}

// NewSite returns a site with a page for each of templates/pages/*.html in own, which
// must define "main". Pages can use funcs, and templates/*.html both there and here.
// It panics if a template does not parse.
func NewSite(address *url.URL, own fs.FS, log *slog.Logger, funcs template.FuncMap) *Site {
	s := &Site{Address: address, origins: http.NewCrossOriginProtection(), pages: map[string]*template.Template{}, log: log}
	// An asset's URL includes a hash of its content, so browsers may cache it for good.
	assetURLs := map[string]string{}
	assets, _ := fs.Glob(files, "assets/*") // the patterns and the files are fixed
	for _, name := range assets {
		content, _ := files.ReadFile(name)
		assetURLs[path.Base(name)] = s.Link(name, "v", fmt.Sprintf("%.6x", sha256.Sum256(content)))
	}
	shared := template.Must(template.New("").Funcs(funcs).Funcs(template.FuncMap{
		"link":     s.Link,
		"asset":    func(name string) string { return assetURLs[name] },
		"sanitize": SanitizeDetail,
	}).ParseFS(files, "templates/*.html"))
	template.Must(shared.New("own").ParseFS(own, "templates/*.html"))
	pages, _ := fs.Glob(own, "templates/pages/*.html")
	for _, name := range pages {
		s.pages[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(own, name))
	}
	return s
}

// Link returns the URL of a page. query holds alternating names and values, and
// parameters with an empty value are left out.
func (s *Site) Link(page string, query ...string) string {
	values := url.Values{}
	for i := 0; i+1 < len(query); i += 2 {
		if query[i+1] != "" {
			values.Set(query[i], query[i+1])
		}
	}
	return (&url.URL{Path: s.Address.Path + page, RawQuery: values.Encode()}).String()
}

// Redirect sends the browser to the page that [Site.Link] gives.
func (s *Site) Redirect(w http.ResponseWriter, r *http.Request, page string, query ...string) {
	http.Redirect(w, r, s.Link(page, query...), http.StatusSeeOther)
}

// Render sends a page. It renders into a buffer first, so that a template error
// gives a 500 rather than half a page.
func (s *Site) Render(w http.ResponseWriter, status int, page string, v View) {
	var body bytes.Buffer
	if err := s.pages[page].ExecuteTemplate(&body, "layout", v); err != nil {
		s.log.Error("rendering a page failed", "page", page, "error", err)
		http.Error(w, "This page could not be shown.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w)
}

// ServeAsset handles the pattern "GET /assets/{name}".
func ServeAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	content, err := files.ReadFile("assets/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	// mime.TypeByExtension depends on the system's configuration, and with nosniff a
	// wrong type would break the pages.
	types := map[string]string{".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
	w.Header().Set("Content-Type", types[path.Ext(name)]+"; charset=utf-8")
	w.Header().Set("Cache-Control", "private, max-age=31536000, immutable")
	_, _ = w.Write(content)
}
