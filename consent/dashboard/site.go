package dashboard

import (
	"bytes"
	"embed"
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

// A site renders pages whose links lie beneath one address.
type site struct {
	address *url.URL
	origins *http.CrossOriginProtection
	pages   map[string]*template.Template
	log     *slog.Logger
}

func newSite(address *url.URL, format formatter, log *slog.Logger) *site {
	s := &site{address: address, origins: http.NewCrossOriginProtection(), pages: map[string]*template.Template{}, log: log}
	// An asset's URL includes a hash of its content, so browsers may cache it for good.
	assetURLs := map[string]string{}
	assets, _ := fs.Glob(files, "assets/*") // the patterns and the files are fixed
	for _, name := range assets {
		content, _ := files.ReadFile(name)
		assetURLs[path.Base(name)] = s.link(name, "v", sha256Hex(content)[:12])
	}
	shared := template.Must(template.New("").Funcs(template.FuncMap{
		"link":     s.link,
		"asset":    func(name string) string { return assetURLs[name] },
		"dateTime": format.dateTime,

		"pluralize":      pluralize,
		"joinWithCommas": func(items []string) string { return strings.Join(items, ", ") },
		"sanitize":       sanitizeDetail,
		"listSeparator":  listSeparator,
	}).ParseFS(files, "templates/*.html"))
	pages, _ := fs.Glob(files, "templates/pages/*.html")
	for _, name := range pages {
		s.pages[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return s
}

// link returns the URL of a page. query holds alternating names and values, and
// parameters with an empty value are left out.
func (s *site) link(page string, query ...string) string {
	values := url.Values{}
	for i := 0; i+1 < len(query); i += 2 {
		if query[i+1] != "" {
			values.Set(query[i], query[i+1])
		}
	}
	return (&url.URL{Path: s.address.Path + page, RawQuery: values.Encode()}).String()
}

func (s *site) redirect(w http.ResponseWriter, r *http.Request, page string, query ...string) {
	http.Redirect(w, r, s.link(page, query...), http.StatusSeeOther)
}

// A view is the data of one page: a struct that embeds a layout.
type view interface{ isView() }

// render sends a page. It renders into a buffer first, so that a template error
// gives a 500 rather than half a page.
func (s *site) render(w http.ResponseWriter, status int, page string, v view) {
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

func (s *site) serveAsset(w http.ResponseWriter, r *http.Request) {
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
