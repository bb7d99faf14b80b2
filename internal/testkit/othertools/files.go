package othertools

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Copy copies a file, or a folder and all that it holds, as a file manager does. Each
// access document goes with its resource: its rules keep their fragments, and name
// the new place.
func (t Tools) Copy(ctx context.Context, from, to string) error {
	if isContainer(from) != isContainer(to) || from == to || isContainer(from) && strings.HasPrefix(to, from) {
		return fmt.Errorf("othertools: cannot copy %s to %s", from, to)
	}
	return t.copyTree(ctx, from, to, func(term rdf.Term) rdf.Term {
		rest, ok := strings.CutPrefix(term.Value, from)
		if ok && term.Kind == rdf.KindIRI && (isContainer(from) || rest == "" || strings.HasPrefix(rest, ".ac")) {
			return rdf.IRI(to + rest)
		}
		return term
	})
}

// copyTree copies from to to, and applies relocate to the terms of each access document.
func (t Tools) copyTree(ctx context.Context, from, to string, relocate func(rdf.Term) rdf.Term) error {
	if err := t.copyContent(ctx, from, to); err != nil {
		return err
	}
	members, err := t.members(ctx, from)
	if err != nil {
		return err
	}
	for _, member := range members {
		if err := t.copyTree(ctx, member.URL, to+strings.TrimPrefix(member.URL, from), relocate); err != nil {
			return err
		}
	}
	d, err := t.load(ctx, from)
	if err != nil || !d.exists {
		return err
	}
	d.url = relocate(rdf.IRI(d.url)).Value
	for i, s := range d.graph {
		d.graph[i].S, d.graph[i].O = relocate(s.S), relocate(s.O)
	}
	return t.save(ctx, d)
}

func (t Tools) copyContent(ctx context.Context, from, to string) error {
	doc, err := t.http.Get(ctx, from, "")
	if err != nil {
		return err
	}
	if !isContainer(from) {
		return t.http.Put(ctx, to, doc.ContentType, doc.Body, podhttp.Precondition{})
	}
	err = t.http.Put(ctx, to, "text/turtle", nil, podhttp.Precondition{})
	if podhttp.Status(err) == http.StatusConflict {
		return nil // the folder exists
	}
	return err
}

// Move is [Tools.Copy] and then [Tools.Delete].
func (t Tools) Move(ctx context.Context, from, to string) error {
	if err := t.Copy(ctx, from, to); err != nil {
		return err
	}
	return t.Delete(ctx, from)
}

// Delete deletes a file, or a folder and all that it holds. The server deletes their
// access documents.
func (t Tools) Delete(ctx context.Context, url string) error {
	members, err := t.members(ctx, url)
	if err != nil {
		return err
	}
	for _, member := range members {
		if err := t.Delete(ctx, member.URL); err != nil {
			return err
		}
	}
	return t.http.Delete(ctx, url, podhttp.Precondition{})
}

// members lists a folder. A file has no members.
func (t Tools) members(ctx context.Context, url string) ([]podhttp.Child, error) {
	if !isContainer(url) {
		return nil, nil
	}
	return t.http.List(ctx, url)
}
