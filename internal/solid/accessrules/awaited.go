package accessrules

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	awaitedType          = ourNS + "Awaited"
	createdContainerType = ourNS + "Scaffold"

	placeholder = "DCO made this placeholder in order to delete an access document. It can be deleted.\n"
)

// awaited lists the resources that were granted before they existed. No
// container listing leads to their access documents, so a walk would otherwise
// miss the rules that are copied there.
type awaited struct {
	resources         []string
	createdContainers []string // containers that the server made to hold those documents

	condition podhttp.Precondition
}

func (a awaited) size() int { return len(a.resources) + len(a.createdContainers) }

func (m *Manager) readAwaited(ctx context.Context) (awaited, error) {
	graph, reply, err := m.client.Graph(ctx, m.storage+podurl.AwaitedPath)
	if isNotFound(err) {
		return awaited{condition: podhttp.Precondition{IfAbsent: true}}, nil
	} else if err != nil {
		return awaited{}, fmt.Errorf("reading the list of awaited resources: %w", err)
	}
	urls := func(class string) (urls []string) {
		for _, node := range graph.Subjects(rdf.Type, rdf.IRI(class)) {
			if url := normalOrSame(node.Value); isBeneath(m.storage, url) && !m.isProtected(url) {
				urls = append(urls, url)
			}
		}
		return urls
	}
	return awaited{
		resources:         urls(awaitedType),
		createdContainers: slices.DeleteFunc(urls(createdContainerType), func(url string) bool { return !isContainer(url) }),
		condition:         podhttp.Precondition{IfMatch: reply.ETag},
	}, nil
}

func (m *Manager) writeAwaited(ctx context.Context, list awaited) error {
	url := m.storage + podurl.AwaitedPath
	var graph rdf.Graph
	for _, resource := range list.resources {
		graph.Add(rdf.IRI(resource), rdf.Type, rdf.IRI(awaitedType))
	}
	for _, container := range list.createdContainers {
		graph.Add(rdf.IRI(container), rdf.Type, rdf.IRI(createdContainerType))
	}
	body, err := graph.Turtle(prefixes)
	if err != nil {
		return err
	}
	if len(graph) > 0 {
		err = m.client.Put(ctx, url, "text/turtle", body, list.condition)
	} else if err = m.client.Delete(ctx, url, list.condition); isNotFound(err) {
		return nil
	}
	return asConflict(err, url, list.condition.IfMatch)
}

// listAsAwaited adds to the awaited list the resources whose documents are about
// to be written before they exist, and the containers that this will create.
func (m *Manager) listAsAwaited(ctx context.Context, docs []*document) error {
	docs = slices.DeleteFunc(docs, func(d *document) bool { return !d.want.precedesResource })
	if len(docs) == 0 {
		return nil
	}
	list, err := m.readAwaited(ctx)
	if err != nil {
		return err
	}
	before := list.size()
	for _, d := range docs {
		if slices.Contains(list.resources, d.resource) {
			continue
		}
		list.resources = append(list.resources, d.resource)
		for _, url := range append([]string{d.resource}, m.ancestors(d.resource)...) {
			if !isContainer(url) || slices.Contains(list.createdContainers, url) {
				continue
			}
			if found, err := m.exists(ctx, url); err != nil {
				return err
			} else if found {
				break
			}
			list.createdContainers = append(list.createdContainers, url)
		}
	}
	if list.size() == before {
		return nil
	}
	return m.writeAwaited(ctx, list)
}

// stopAwaiting unlists the scope's resources that have none of DCO's rules
// left, and takes down the containers that were made only for them.
func (m *Manager) stopAwaiting(ctx context.Context, sys *system, sc scope) error {
	list, err := m.readAwaited(ctx)
	if err != nil {
		return err
	}
	before := list.size()
	s := m.newDocSet(sys)
	for _, url := range list.resources {
		if sc.covers(url) || sc.coversMembers(url) {
			s.add(url)
		}
	}
	s.load(ctx)
	for _, d := range s.all {
		if done, err := m.removeAwaitedDocument(ctx, d); err != nil {
			return err
		} else if done {
			list.resources = slices.DeleteFunc(list.resources, func(url string) bool { return url == d.resource })
		}
	}

	deepestFirst := slices.SortedFunc(slices.Values(list.createdContainers), func(a, b string) int { return len(b) - len(a) })
	list.createdContainers = nil
	for _, container := range deepestFirst {
		if slices.ContainsFunc(list.resources, func(url string) bool { return podurl.Covers(container, url) }) {
			list.createdContainers = append(list.createdContainers, container)
		} else if err := m.removeUnusedContainer(ctx, sys, container); err != nil {
			return err
		}
	}
	if list.size() == before {
		return nil
	}
	return m.writeAwaited(ctx, list)
}

// removeAwaitedDocument deletes an awaited resource's document if that is only a copy by now,
// and reports whether nothing of DCO's is left there. A server may refuse to
// delete the document alone, but always deletes it with its resource, so a
// placeholder stands in for that for a moment.
func (m *Manager) removeAwaitedDocument(ctx context.Context, d *document) (bool, error) {
	switch {
	case d.err != nil || selector(isOursAndNotCopied).matchesAny(d.have.rules):
		return false, d.err
	case isContainer(d.resource) || d.have.exists && !d.have.generated:
		return !selector(isOurs).matchesAny(d.have.rules), nil
	case d.have.exists:
		// Unlike a PUT, a POST cannot bring back a container that has just been deleted.
		container, _ := podurl.Parent(d.resource)
		name, _ := url.PathUnescape(d.resource[len(container):]) // a normal URL has no bad escape
		made, err := m.client.PostOnce(ctx, container, name, "text/plain", []byte(placeholder))
		switch {
		case isNotFound(err): // the document has gone with its container
			return true, nil
		case podhttp.Status(err) != 0 && !podhttp.Temporary(err):
			return false, nil // it stays listed, where later walks find it
		case err != nil:
			return false, err
		case isBeneath(container, made) && normalOrSame(made) != d.resource:
			// The resource has come to exist, so the document can go alone.
			err = errors.Join(m.deletePlaceholder(ctx, made), m.client.Delete(ctx, d.url, podhttp.Precondition{IfMatch: d.etag}))
			if err != nil {
				return false, asConflict(err, d.url, d.etag)
			}
		}
	}
	// Look even if this call made no placeholder: an earlier one may have.
	err := m.deletePlaceholder(ctx, d.resource)
	return err == nil, err
}

// deletePlaceholder deletes a resource if it is a placeholder.
func (m *Manager) deletePlaceholder(ctx context.Context, resource string) error {
	reply, err := m.client.Fetch(ctx, resource, podhttp.Read{Limit: int64(len(placeholder)), NoRedirect: true})
	if err == nil && string(reply.Body) == placeholder {
		return asConflict(m.client.Delete(ctx, resource, podhttp.Precondition{IfMatch: reply.ETag}), resource, reply.ETag)
	}
	if podhttp.Temporary(err) {
		return err
	}
	return nil
}

// removeUnusedContainer deletes a container unless it has come into use: it holds
// something, or has rules of its own.
func (m *Manager) removeUnusedContainer(ctx context.Context, sys *system, container string) error {
	d := newDocument(container)
	m.read(ctx, sys, d)
	if d.err != nil || d.have.exists {
		return d.err
	}
	children, err := m.client.List(ctx, container)
	if err == nil && len(children) == 0 {
		err = m.client.Delete(ctx, container, podhttp.Precondition{})
	}
	if isNotFound(err) || podhttp.Status(err) == http.StatusConflict {
		return nil
	}
	return err
}
