package scenario

import (
	"net/http"

	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/othertools"
)

// fileCases have a file manager move, copy or delete things while a consent is in force.
func fileCases() useCases {
	cases := useCases{
		"a file is moved after its rules were renamed": movedWithRenamedRules,
		variant + "a file is copied":                   copiedFile,
		"a record is deleted and put back":             recordPutBack,
		"a file is moved into another consent":         movedIntoAnotherConsent,
	}
	for name, c := range map[string]struct{ granted, from, to, file string }{
		"a file is moved": {"a/file", "a/file", "b/moved", "b/moved"},
		variant + "a file is moved to an awkward name": {"a/file", "a/file", "b/" + writtenFile, "b/" + writtenFile},
		variant + "a folder is moved":                  {"a/", "a/", "b/c/", "b/c/file"},
	} {
		cases[name] = func(p *podInUse) {
			p.put("a/file")
			id := p.grant(c.granted)
			p.Must(p.tools.Move(p.t.Context(), p.url(c.from), p.url(c.to)))
			p.wantReaders(paths(c.file), p.App)
			p.Withdraw(id)
			p.Reconcile()
			p.wantReaders(paths(c.to, c.file))
			p.wantRemaining(p.controller(id))
			p.Alice.WantStatus(p.url(c.from), http.StatusNotFound)
		}
	}
	for name, granted := range map[string]string{"a folder": "a/", variant + "the folder of a file": "a/b/file", variant + "the folder of a pattern": "a/**"} {
		cases[name+" is deleted"] = func(p *podInUse) {
			p.put("a/b/file")
			id := p.grant(granted)
			p.Must(p.tools.Delete(p.t.Context(), p.url("a/")))
			p.reconcileLater()
			p.Alice.WantStatus(p.url("a/"), http.StatusNotFound)
			p.withdrawAll(id)
			p.Alice.WantStatus(p.url("a/"), http.StatusNotFound)
		}
	}
	return cases
}

func copiedFile(p *podInUse) {
	p.put("file")
	id := p.grant("file")
	p.Must(p.tools.Copy(p.t.Context(), p.url("file"), p.url("copy")))
	p.wantReaders(paths("copy"), p.App)
	p.Withdraw(id)
	p.Reconcile()
	p.wantReaders(paths("file", "copy"))
}

// Nothing shows that the moved rule came from the consent, so it is only reported.
// movedIntoAnotherConsent moves a file, with the rules of a consent that then ends, into
// the folder of another. That one's withdrawal must not wait for the first one's search.
func movedIntoAnotherConsent(p *podInUse) {
	p.put("file", "b/other")
	first, second := p.grant("file"), p.grant("b/")
	p.Must(p.tools.Move(p.t.Context(), p.url("file"), p.url("b/moved")))
	p.Withdraw(first)
	p.withdrawAll(second)
	p.wantReaders(paths("b/moved", "b/other"))
}

func movedWithRenamedRules(p *podInUse) {
	p.put("file")
	id := p.grant("file")
	p.share("file", p.friend, othertools.Read)
	p.Must(p.tools.Move(p.t.Context(), p.url("file"), p.url("b/moved")))
	p.Withdraw(id)
	p.Reconcile()
	p.wantRemaining(p.controller(id), "b/moved read agent")
	p.removeRemaining(id)
	p.wantReaders(paths("b/moved"), p.friend)
}

func recordPutBack(p *podInUse) {
	p.put("file")
	ctx, granted := p.t.Context(), p.AskAndGrant(p.request("file"))
	url := p.Alice.ConsentURL("records/" + granted.ID)
	record, err := p.Alice.HTTP.Get(ctx, url, "text/turtle")
	p.Must(err)
	p.Must(p.tools.Delete(ctx, url))
	p.Reconcile()
	if p.check("file") == nil {
		p.t.Error("the use is allowed with no record")
	}

	p.Must(p.Alice.HTTP.Put(ctx, url, record.ContentType, record.Body, podhttp.Precondition{}))
	p.Reconcile()
	p.Must(p.check("file"))
	p.wantReaders(paths("file"), p.App)
	p.withdrawAll(granted.ID)
}
