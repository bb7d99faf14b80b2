package accessrules

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/solid-dco/dco/internal/async"
)

const (
	// batchSize is how many documents are read, edited and checked together.
	batchSize = 32
	// fewMembers is how many members cost less to visit again than to keep track of.
	fewMembers = 16
)

// Progress is how far an operation has got through the members of its containers.
// It is stored as JSON.
type Progress struct {
	// After is the last member that was visited, and Done says that all were.
	After string `json:"after,omitempty"`
	Done  bool   `json:"done,omitempty"`
	// Revisit has the visited members that failed, or have something to report.
	Revisit []string `json:"revisit,omitempty"`
	// Digest sums up the containers' listings and rules. While they stay the same,
	// an operation that is Done has only Revisit to visit.
	Digest string `json:"digest,omitempty"`
	// Second says that the operation has started over once. On a busy Pod, doing so
	// after every change might never finish.
	Second bool `json:"second,omitempty"`
}

// A Tracker lets an operation go on where an earlier call stopped. With the zero
// Tracker it starts afresh.
type Tracker struct {
	From Progress
	// Save is called after each batch. An error stops the operation.
	Save func(context.Context, Progress) error
}

// A batchVisitor deals with some resources. It returns those that a later call
// must look at again, and the errors of those that failed.
type batchVisitor func(ctx context.Context, resources []string) (revisit []string, err error)

// visitMembers calls visit for batches of p's members, but for those that the
// Tracker shows to be done. It carries on past a failure, though not past an outage.
func (m *Manager) visitMembers(ctx context.Context, sys *system, p places, t Tracker, visit batchVisitor) error {
	if t.Save == nil || len(p.members) <= fewMembers {
		return visitFrom(ctx, p, Progress{}, func(context.Context, Progress) error { return nil }, visit)
	}
	digest := m.digest(ctx, sys, p)
	progress := t.From.resume(digest)
	err := visitFrom(ctx, p, progress, t.Save, visit)
	if err == nil && progress.Digest != digest && !progress.Second {
		// The containers changed between calls, so a member may have moved behind progress.After.
		err = visitFrom(ctx, p, Progress{Digest: digest, Second: true}, t.Save, visit)
	}
	return err
}

// visitFrom visits the members that progress leaves to do.
func visitFrom(ctx context.Context, p places, progress Progress, save func(context.Context, Progress) error, visit batchVisitor) error {
	var unvisited, revisit []string
	for _, url := range p.members {
		if !progress.Done && url > progress.After {
			unvisited = append(unvisited, url)
		} else if _, found := slices.BinarySearch(progress.Revisit, url); found {
			revisit = append(revisit, url)
		}
	}
	progress.Revisit = revisit

	var errs []error
	for batch := range slices.Chunk(slices.Concat(unvisited, revisit), batchSize) {
		again, err := visit(ctx, batch)
		errs = append(errs, err)
		if ctx.Err() != nil || isOutage(err) && len(again) >= batchSize {
			return async.Join(append(errs, ctx.Err())...)
		}
		others := slices.DeleteFunc(slices.Clone(progress.Revisit), func(url string) bool { return slices.Contains(batch, url) })
		progress.Revisit = slices.Sorted(slices.Values(append(others, again...)))
		progress.After = max(progress.After, slices.Max(batch))
		progress.Done = progress.Done || progress.After >= p.members[len(p.members)-1]
		if err := save(ctx, progress); err != nil {
			return async.Join(append(errs, err)...)
		}
	}
	if !progress.Done { // the members that were left have been deleted
		progress.Done = true
		errs = append(errs, save(ctx, progress))
	}
	return async.Join(errs...)
}

// resume returns where to start, given the containers' present digest.
func (p Progress) resume(digest string) Progress {
	switch {
	case p.After == "", p.Done && p.Digest != digest:
		return Progress{Digest: digest}
	case p.Digest != digest:
		p.Digest = "" // starting over might never finish, so finish first and then start over
	}
	return p
}

// digest changes when a member or its access document is added or removed, and
// when the rules that members inherit change.
func (m *Manager) digest(ctx context.Context, sys *system, p places) string {
	s := m.newDocSet(sys)
	for _, container := range slices.Sorted(maps.Keys(p.etags)) {
		s.add(container)
		s.addAbove(container)
	}
	s.load(ctx)
	hash := sha256.New()
	fmt.Fprintf(hash, "%q %d\n", p.members, len(p.failed))
	for _, d := range s.all {
		fmt.Fprintf(hash, "%q %q %q %t\n", d.resource, p.etags[d.resource], d.body, d.err != nil)
	}
	return fmt.Sprintf("%.12x", hash.Sum(nil))
}
