package scenario

import (
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/testkit/othertools"
)

// A file-backed server lists these names escaped twice, and serves both spellings.
const (
	writtenFile, listedFile     = "10%3A30*%3F%7C.txt", "10%253A30%252A%253F%257C.txt"
	writtenFolder, listedFolder = "%3Cday%22%3E/", "%253Cday%2522%253E/"
)

// nameCases have names that are easy to get wrong.
func nameCases() useCases {
	file := paths("a/"+writtenFile, "a/"+listedFile)
	inFolder := paths("a/"+writtenFolder+"x.txt", "a/"+listedFolder+"x.txt")
	inBoth := paths("a/"+writtenFolder+writtenFile, "a/"+listedFolder+listedFile, "a/"+writtenFolder+listedFile, "a/"+listedFolder+writtenFile)
	cases := useCases{
		"a misspelled request":                            misspelledRequest,
		variant + "two consents, one under each spelling": consentsUnderBothSpellings,
		"a file with rules of its own":                    awkwardMemberWithRules(file),
		"a folder with rules of its own":                  awkwardMemberWithRules(paths("a/"+writtenFolder, "a/"+listedFolder)),
	}
	for name, c := range map[string]struct {
		granted   string
		spellings []string // the first is written
		readable  int      // how many of them the application must be able to read
	}{
		variant + "a file":                   {"a/10%3A30.txt", paths("a/10%3A30.txt", "a/10%253A30.txt"), 1},
		variant + "a file as it is listed":   {"a/" + listedFile, paths(file[1], file[0]), 1},
		variant + "a folder":                 {"a/" + writtenFolder, inFolder, 1},
		variant + "a member of a folder":     {"a/", inBoth, 4},
		"a match of a pattern":               {"a/*.txt", file, 2},
		variant + "a match in such a folder": {"a/*/*.txt", inBoth, 2},
		variant + "other punctuation":        {"a/*.txt", paths("a/%C3%A9%20(1)%2B%40%23%25.txt"), 1},
	} {
		cases[name] = func(p *podInUse) {
			p.put(c.spellings[0])
			p.share("a/", p.friend, othertools.Read)
			id := p.grant(c.granted)
			p.wantReaders(c.spellings[:c.readable], p.App, p.friend)
			for _, path := range c.spellings[c.readable:] {
				p.Alice.WantStatus(p.url(path), http.StatusOK)
				p.friend.WantStatus(p.url(path), http.StatusOK)
			}
			p.withdrawAll(id)
			p.wantReaders(c.spellings, p.friend)
		}
	}
	return cases
}

// awkwardMemberWithRules has the sharing pane write rules that name one spelling of a
// member, before a grant of its folder and again during it.
func awkwardMemberWithRules(spellings []string) func(*podInUse) {
	return func(p *podInUse) {
		written := spellings[0]
		if strings.HasSuffix(written, "/") {
			p.put(written + "x.txt")
		} else {
			p.put(written)
		}
		p.share(written, p.friend, othertools.Read)
		id := p.grant("a/")
		p.wantReaders(paths(written), p.App, p.friend)
		p.share(written, p.friend, othertools.Read)
		p.withdrawAll(id)
		p.wantReaders(paths(written), p.friend)
		p.App.WantStatus(p.url(spellings[1]), http.StatusForbidden)
	}
}

// The second grant patches the access document, and the server then stores it with
// relative IRIs, which match both spellings of the folder.
func consentsUnderBothSpellings(p *podInUse) {
	for _, name := range paths("x.txt", writtenFile, "") {
		written, listed := writtenFolder+name, listedFolder+name
		p.put(writtenFolder+"x.txt", writtenFolder+writtenFile)
		first, second := p.grant(written), p.grant(listed)
		p.wantReaders(paths(written, listed), p.App)
		p.Withdraw(first)
		p.wantReaders(paths(listed), p.App)
		p.withdrawAll(second)
		p.wantReaders(paths(written, listed))
	}
}

func misspelledRequest(p *podInUse) {
	p.put("health/a.txt")
	for asked, right := range map[string]string{"health": "health/", "health/a.txt/": "health/a.txt"} {
		pending := p.Ask(p.request(asked))
		_, err := p.Owner.Grant(p.t.Context(), pending.ID, pending.Terms)
		if err == nil || !strings.Contains(strings.ReplaceAll(err.Error()+" ", p.url(asked)+" ", ""), p.url(right)) {
			p.t.Errorf("granting %s gives %v, want an error that names %s", asked, err, right)
		}
		p.Must(p.Owner.Refuse(p.t.Context(), pending.ID))
	}
	p.wantReaders(paths("health/", "health/a.txt"))
}
