package simulation

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A feature is a kind of circumstance that a seed may switch on.
type feature string

const (
	acp           feature = "acp"
	coarseETags   feature = "coarse-etags"
	overlapping   feature = "overlapping" // consents ask for the same few files
	folders       feature = "folders"
	patterns      feature = "patterns"
	writeModes    feature = "write-modes"
	resourceModes feature = "resource-modes" // one request has different modes on different places
	awkwardNames  feature = "awkward-names"
	largeFolder   feature = "large-folder"
	gated         feature = "gate"
	durableStore  feature = "durable-store"
	script        feature = "script"     // a client with no callbacks shares the controller's store
	lifetimes     feature = "lifetimes"  // retention periods, warnings and forgetting
	passingOn     feature = "passing-on" // the recipient has opted in, and chains are delivered
	renewing      feature = "renewing"
	givingUp      feature = "giving-up"

	sharing    feature = "sharing"   // the person shares with a friend and the public, and un-shares
	ownRules   feature = "own-rules" // and with the controller
	moving     feature = "moving"
	deleting   feature = "deleting" // and creating again
	racing     feature = "racing"   // the person acts between two requests of an owner's
	damage     feature = "damage"   // a private root, an overwritten profile, a misplaced record
	fullPod    feature = "full-pod"
	rateLimit  feature = "rate-limit"
	backups    feature = "backups"
	keyRemoval feature = "key-removal"
	twoOwners  feature = "two-owners"
	daily      feature = "daily" // after the faults, every process runs for a minute a day
)

// featureOdds has the percentage of seeds that switch each feature on.
var featureOdds = map[feature]int{
	acp: 45, coarseETags: 25, overlapping: 35, folders: 35, patterns: 25, writeModes: 30, awkwardNames: 20,
	resourceModes: 25, largeFolder: 3, gated: 6, durableStore: 5, script: 8, lifetimes: 20, passingOn: 40,
	renewing: 40, givingUp: 20,
	sharing: 45, ownRules: 25, moving: 25, deleting: 25, racing: 35,
	damage: 15, fullPod: 20, rateLimit: 10, backups: 12, keyRemoval: 10, twoOwners: 20, daily: 15,
}

type featureSet map[feature]bool

// parseFeatures returns a set in which the features of one list are true, and those of the other false.
func parseFeatures(on, off string) (featureSet, error) {
	set := featureSet{}
	for value, list := range map[bool]string{true: on, false: off} {
		for name := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
			if featureOdds[feature(name)] == 0 {
				return nil, fmt.Errorf("there is no feature %q: choose from %s", name, slices.Sorted(maps.Keys(featureOdds)))
			}
			set[feature(name)] = value
		}
	}
	return set, nil
}

// pickFeatures picks at random, except for the features that forced decides.
func pickFeatures(r *rng, forced featureSet) featureSet {
	on := featureSet{}
	for _, f := range slices.Sorted(maps.Keys(featureOdds)) {
		on[f] = r.intN(100) < featureOdds[f]
	}
	maps.Copy(on, forced)
	maps.DeleteFunc(on, func(_ feature, isOn bool) bool { return !isOn })
	// Conditional writes cannot keep two writers apart if ETags are coarse: see docs/access-rules.md.
	if on[racing] || on[twoOwners] {
		delete(on, coarseETags)
	}
	// The oracle does not follow a line through a lost record, profile or key.
	if on[backups] || on[damage] || on[keyRemoval] {
		delete(on, renewing)
		delete(on, givingUp)
	}
	return on
}

func (on featureSet) String() string { return fmt.Sprint(slices.Sorted(maps.Keys(on))) }

// An event is something that is counted over all seeds.
type event string

const (
	granted         event = "consents granted"
	enrolled        event = "consents granted with several sets of modes"
	used            event = "consents used"
	delegated       event = "consents delegated"
	passedOn        event = "calls of a delegate's OnGrant"
	withdrawn       event = "consents withdrawn"
	expired         event = "consents expired"
	overlapped      event = "endings that another consent overlapped"
	renamed         event = "rules of a consent in a document that the person saved"
	moved           event = "rules of a consent moved"
	deleted         event = "deletions"
	raced           event = "acts between the owner's requests"
	reported        event = "remaining access reported"
	removed         event = "remaining access removed"
	refusedAsFull   event = "writes refused by a full Pod"
	rateLimited     event = "requests over the rate limit"
	restored        event = "withdrawals undone by a backup"
	keysRemoved     event = "keys removed"
	ownersOverlap   event = "steps of two owners at once"
	daysRun         event = "runs of a minute a day"
	gateAllowed     event = "reads that the gate allowed"
	gateRefused     event = "reads that the gate refused"
	storesReopened  event = "durable stores opened"
	withOnlyALogin  event = "withdrawals with only a login"
	liveChecked     event = "live consents checked at rest"
	finishedChecked event = "finished consents that cost nothing"

	renewed  event = "consents renewed"
	narrowed event = "handlers told of a narrower renewal"
	givenUp  event = "consents given up"

	cutoffsObeyed     event = "cut-offs obeyed"
	warned            event = "warnings of an expiry"
	forgotten         event = "entries forgotten"
	forgottenReplayed event = "receipts of forgotten consents replayed"
)

// leastPer100Seeds has how often each event must happen, so that a run in which
// nearly nothing happened cannot pass.
var leastPer100Seeds = map[event]int{
	granted: 100, enrolled: 5, used: 100, delegated: 25, passedOn: 5, withdrawn: 100, expired: 25, overlapped: 5,
	renamed: 10, moved: 2, deleted: 10, raced: 10, reported: 10, removed: 2,
	refusedAsFull: 10, rateLimited: 10, restored: 1, keysRemoved: 2, ownersOverlap: 10, daysRun: 10,
	gateAllowed: 3, gateRefused: 3, storesReopened: 2, withOnlyALogin: 10, liveChecked: 25, finishedChecked: 25,
	cutoffsObeyed: 25, warned: 2, forgotten: 10, forgottenReplayed: 2,
	renewed: 10, narrowed: 3, givenUp: 3,
}

// The outcomes that DCO cannot prevent. The oracle excuses these, and no others.
const (
	excusedStaleCopy     event = "excused: the rules above changed between their read and the write of a copy"
	excusedDeletionRace  event = "excused: a deletion came between the read and the write of an access document"
	excusedGrantedAfter  event = "excused: a folder was made for a resource that was granted after its deletion"
	excusedPlaceholder   event = "excused: a placeholder stood in for a deleted file, to delete its access document"
	excusedListedOnly    event = "excused: a file manager's copy of a rule names only the listed spelling"
	excusedMovedInForce  event = "excused: a moved rule stays while its consent is in force"
	excusedMovedLate     event = "excused: a rule was moved again after the last search for it"
	excusedForgotten     event = "excused: a backup undid a withdrawal that nobody remembered"
	excusedLostChain     event = "excused: a delegation never reached the subject"
	excusedRemovedSigner event = "excused: a key was removed before its receipt was accepted"
)

// A tally counts events. It is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[event]int
}

func (t *tally) add(e event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[event]int{}
	}
	t.counts[e]++
}

// tooRare returns the events that happened less often than that many seeds call for.
func (t *tally) tooRare(seeds int) (rare []event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range slices.Sorted(maps.Keys(leastPer100Seeds)) {
		if t.counts[e]*100 < leastPer100Seeds[e]*seeds {
			rare = append(rare, e)
		}
	}
	return rare
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var b strings.Builder
	for _, e := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&b, "%8d %s\n", t.counts[e], e)
	}
	return b.String()
}
