package accessrules

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A Prior is how a grant's resources stood before it was opened. It lets Close
// tell the access that the agent gained from what the owner had given it, even
// after another tool has renamed or merged the rules. It is stored as JSON.
type Prior struct {
	// At is when that was, by the server's clock, or zero if it did not say.
	At time.Time `json:"at,omitzero"`
	// Access is what the owner's rules gave the agent by name, by resource. Under
	// WAC a resource that is not listed has what its nearest listed container gives.
	Access map[string]priorModes `json:"access,omitempty"`
	// Missing has the named resources that did not exist, and the containers
	// above them that did not either.
	Missing []string `json:"missing,omitempty"`
}

type priorModes struct {
	Self    modeSet `json:"self,omitempty"`
	Members modeSet `json:"members,omitempty"`
}

// modesAt returns what the agent had on a resource, or on its members.
func (p *Prior) modesAt(sys *system, resource string, members bool) modeSet {
	if p == nil {
		return 0
	}
	had, listed := p.Access[resource]
	if listed && !members {
		return had.Self
	}
	for more := !sys.acp; more && !listed; {
		resource, more = podurl.Parent(resource)
		had, listed = p.Access[resource]
	}
	return had.Members
}

// Inspect returns how g's resources stand, before g is opened. It writes nothing.
// It fails if Open could not be sure to do the right thing: a named resource is
// misspelled, or its rules cannot be read. others are the grants that may have
// rules on the Pod. If only a name is wrong, the Prior comes with the error.
func (m *Manager) Inspect(ctx context.Context, g Grant, others Others) (*Prior, error) {
	if err := m.check(g); err != nil {
		return nil, err
	}
	sys, err := m.detectSystem(ctx)
	if err != nil {
		return nil, err
	}
	in := &inspection{Manager: m, sys: sys, grant: m.resolveScope(ctx, g), others: m.loadOnce(ctx, others, g)}
	in.prior.Access = map[string]priorModes{}

	// The names are checked first, and not beside the reads of their rules. Community Solid
	// Server's file locks take x and x/ for one name, and lose a lock if both are held at once.
	err = in.checkNames(ctx)
	found := m.findPlaces(ctx, sys, in.grant.scope)
	// A pattern's containers are included for the sake of later matches.
	resources := slices.Concat(in.grant.tops(), found.members, found.special, slices.Collect(maps.Keys(found.etags)))
	slices.Sort(resources)
	var readErr error
	for batch := range slices.Chunk(slices.Compact(resources), batchSize) {
		if readErr = in.record(ctx, batch); readErr != nil {
			break
		}
	}
	if isOutage(found.err()) {
		readErr = found.err()
	}
	if readErr != nil {
		return nil, cmp.Or(err, readErr)
	}
	return &in.prior, err
}

// An inspection is one call of Inspect.
type inspection struct {
	*Manager
	sys       *system
	grant     scopedGrant
	others    lazyOthers
	prior     Prior
	othersErr error // an outage that hid some of the other grants
}

// record notes the agent's access to a batch of resources. A member whose rules
// cannot be read counts as having given none, which errs towards closing.
func (in *inspection) record(ctx context.Context, resources []string) error {
	s := in.newDocSet(in.sys, resources...)
	for _, url := range resources {
		if !in.sys.acp {
			s.addAbove(url)
		}
	}
	s.load(ctx)
	for _, d := range s.targets() {
		source := s.governing(d)
		if source.err != nil && (isOutage(source.err) || slices.Contains(in.grant.tops(), d.resource)) {
			return source.err
		}
		had := priorModes{Self: in.ownersModes(d, source, false)}
		inherited := priorModes{Self: in.prior.modesAt(in.sys, d.resource, false)}
		if isContainer(d.resource) {
			had.Members, inherited.Members = in.ownersModes(d, source, true), inherited.Self
		}
		if in.othersErr != nil {
			return fmt.Errorf("reading the other consents, to tell their rules from the owner's: %w", in.othersErr)
		}
		if had != inherited {
			in.prior.Access[d.resource] = had
		}
	}
	return nil
}

// ownersModes returns what the rules in source give the agent by name, on d's
// resource or its members. It leaves out what another consent has brought about.
func (in *inspection) ownersModes(d, source *document, members bool) modeSet {
	modes := source.namedModes(in.sys, in.grant.Agent, members || source != d)
	if modes == 0 {
		return 0
	}
	// A ledger that will never be readable explains nothing, so its rules count as the owner's.
	grants, err := in.others()
	if podhttp.Temporary(err) {
		in.othersErr = err
	}
	for _, other := range grants {
		if other.Agent == in.grant.Agent && other.Prior != nil {
			modes = modes.without(other.modesAt(d.resource, members) &^ other.Prior.modesAt(in.sys, d.resource, members))
		}
	}
	return modes
}

// checkNames notes which named resources are missing, and fails for one that is
// missing only because of a slash too many or too few.
func (in *inspection) checkNames(ctx context.Context) error {
	var mu sync.Mutex
	names := slices.Compact(slices.Sorted(slices.Values(slices.Concat(in.grant.named, in.grant.roots()))))
	err := async.ForEach(concurrency, names, func(_ int, url string) error {
		header, exists, err := in.probe(ctx, url)
		var missing []string
		if err == nil && !exists {
			missing, err = in.checkSlashes(ctx, url)
		}
		mu.Lock()
		defer mu.Unlock()
		if date, err := http.ParseTime(header.Get("Date")); err == nil && (in.prior.At.IsZero() || date.Before(in.prior.At)) {
			in.prior.At = date
		}
		in.prior.Missing = append(in.prior.Missing, missing...)
		return err
	})
	in.prior.Missing = slices.Compact(slices.Sorted(slices.Values(in.prior.Missing)))
	return err
}

// checkSlashes fails if a missing resource can never exist, because a file has the
// name of a folder in its path, or the reverse. Otherwise it returns the resource
// and the containers above it that are missing too.
func (in *inspection) checkSlashes(ctx context.Context, resource string) (missing []string, err error) {
	for _, url := range append([]string{resource}, in.ancestors(resource)...) {
		if url != resource {
			if exists, err := in.exists(ctx, url); err != nil || exists {
				return missing, err
			}
		}
		twin, kind := url+"/", "a folder"
		if isContainer(url) {
			twin, kind = strings.TrimSuffix(url, "/"), "a file"
		}
		if exists, err := in.exists(ctx, twin); exists {
			return nil, fmt.Errorf("the request names %s, but that is %s on this Pod: it must be spelled %s", url, kind, twin)
		} else if podhttp.Temporary(err) {
			return nil, err
		}
		missing = append(missing, url)
	}
	return missing, nil
}

// probe reports whether there is a resource at exactly url. A redirect is not one.
func (m *Manager) probe(ctx context.Context, url string) (header http.Header, exists bool, err error) {
	err = trySpellings(podurl.Spellings(url), func(url string) error {
		head, err := m.client.Fetch(ctx, url, podhttp.Read{Head: true, NoRedirect: true})
		header = headerOf(head, err)
		return err
	})
	if isNotFound(err) || podhttp.Status(err)/100 == 3 {
		return header, false, nil
	}
	return header, err == nil, err
}

func (m *Manager) exists(ctx context.Context, url string) (bool, error) {
	_, exists, err := m.probe(ctx, url)
	return exists, err
}
