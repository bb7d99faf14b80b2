package dashboard

import (
	"embed"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/solid-dco/dco/consent/internal/webui"
)

//go:embed templates
var templates embed.FS

type site struct{ *webui.Site }

func newSite(address *url.URL, format formatter, log *slog.Logger) *site {
	return &site{webui.NewSite(address, templates, log, template.FuncMap{
		"dateTime": format.dateTime,

		"pluralize":      pluralize,
		"joinWithCommas": func(items []string) string { return strings.Join(items, ", ") },
		"listSeparator":  listSeparator,
	})}
}

func (s *site) link(page string, query ...string) string { return s.Link(page, query...) }

func (s *site) redirect(w http.ResponseWriter, r *http.Request, page string, query ...string) {
	s.Redirect(w, r, page, query...)
}

func (s *site) render(w http.ResponseWriter, status int, page string, v webui.View) {
	s.Render(w, status, page, v)
}
