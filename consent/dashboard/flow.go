package dashboard

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// These bound the picture, however many consents there are. Whatever does not
// fit is gathered in a last item, and never just dropped.
const (
	maxPlaces  = 8
	maxStreams = 7
	maxLanes   = 2
	maxOnward  = 2
	maxNamed   = 6 // purposes in a lane
)

// A flow is which data goes to whom and why: what the picture and its table show.
type flow struct {
	Places  []string
	Streams []stream
	// Condensed is set if anything had to be put together.
	Condensed bool
}

// A stream is what goes to one application, or to all that did not fit.
type stream struct {
	Who      party
	Others   int // the number of applications, if it is for more than one
	Consents int
	Lanes    []lane
	Onward   []relay
	// MoreOnward counts the onward recipients that did not fit.
	MoreOnward int
}

// A lane is data that goes for the same purposes. A Mixed one is several lanes
// together, so not each of its purposes applies to each place.
type lane struct {
	Places   []string
	Purposes []string
	Mixed    bool
}

// A relay is an onward recipient, what it gets, and who first passed that on.
type relay struct {
	Who, Via party
	Places   []string
}

func newFlow(consents []*entry, now time.Time) flow {
	var f flow
	place := f.placer(consents)
	apps := byApplication(consents)
	slices.SortStableFunc(apps, func(a, b group) int {
		return cmp.Or(cmp.Compare(len(b.entries), len(a.entries)), cmp.Compare(a.Who.Title(), b.Who.Title()))
	})
	named := len(apps)
	if named > maxStreams {
		named = maxStreams - 1
	}
	for _, app := range apps[:named] {
		s := f.stream(app.entries, place, maxLanes, now)
		s.Who = *app.Who
		f.Streams = append(f.Streams, s)
	}
	// Streams of the same data go side by side.
	slices.SortStableFunc(f.Streams, func(a, b stream) int { return byFirstPlace(a.Lanes[0], b.Lanes[0]) })
	if rest := apps[named:]; len(rest) > 0 {
		var all []*entry
		for _, app := range rest {
			all = append(all, app.entries...)
		}
		s := f.stream(all, place, 1, now)
		s.Others, f.Condensed = len(rest), true
		f.Streams = append(f.Streams, s)
	}
	f.orderPlaces()
	return f
}

// placer decides how finely data is shown: item by item if that fits, or else by
// top folder, with the rarest folders as one.
func (f *flow) placer(consents []*entry) func(datum) string {
	uses := func(place func(datum) string) map[string]int {
		n := map[string]int{}
		for _, e := range consents {
			for _, d := range e.Data {
				n[place(d)]++
			}
		}
		return n
	}
	item := func(d datum) string { return d.Label }
	if len(uses(item)) <= maxPlaces {
		return item
	}
	f.Condensed = true
	folder := func(d datum) string {
		if top, _, nested := strings.Cut(d.Label, "/"); nested && !d.Foreign {
			return "data in " + top + "/"
		}
		return d.Label
	}
	folders := uses(folder)
	if len(folders) <= maxPlaces {
		return folder
	}
	kept := setOf(commonest(folders)[:maxPlaces-1])
	return func(d datum) string {
		if name := folder(d); kept[name] {
			return name
		}
		return "data elsewhere"
	}
}

func commonest(uses map[string]int) []string {
	return slices.SortedFunc(maps.Keys(uses), func(a, b string) int { return cmp.Or(cmp.Compare(uses[b], uses[a]), cmp.Compare(a, b)) })
}

func (f *flow) stream(consents []*entry, place func(datum) string, lanes int, now time.Time) stream {
	s := stream{Consents: len(consents)}
	alike, sizes, seen := map[string][]*entry{}, map[string]int{}, map[string]int{}
	for _, e := range consents {
		key := strings.Join(e.Purposes, "\n")
		alike[key] = append(alike[key], e)
		sizes[key]++
		for _, i := range e.onward(now) {
			who := e.parties[i]
			if _, ok := seen[who.ID]; !ok {
				seen[who.ID] = len(s.Onward)
				s.Onward = append(s.Onward, relay{Who: who, Via: e.party(e.Recipients[i].DelegatedBy)})
			}
			r := &s.Onward[seen[who.ID]]
			for _, d := range e.passed[i] {
				if name := place(d); !slices.Contains(r.Places, name) {
					r.Places = append(r.Places, name)
				}
			}
		}
	}
	if len(s.Onward) > maxOnward {
		s.Onward, s.MoreOnward, f.Condensed = s.Onward[:maxOnward-1], len(s.Onward)-maxOnward+1, true
	}
	keys := commonest(sizes)
	for i, key := range keys[:min(len(keys), lanes)] {
		members, mixed := alike[key], i == lanes-1 && len(keys) > lanes
		if mixed {
			f.Condensed = true
			for _, other := range keys[lanes:] {
				members = append(members, alike[other]...)
			}
		}
		l := newLane(members, place)
		l.Mixed = mixed
		s.Lanes = append(s.Lanes, l)
	}
	slices.SortStableFunc(s.Lanes, byFirstPlace)
	return s
}

func byFirstPlace(a, b lane) int {
	return slices.Compare(a.Places[:min(1, len(a.Places))], b.Places[:min(1, len(b.Places))])
}

func newLane(consents []*entry, place func(datum) string) lane {
	places, purposes := map[string]int{}, map[string]int{}
	for _, e := range consents {
		for _, d := range e.Data {
			places[place(d)]++
		}
		for _, p := range e.Purposes {
			purposes[p]++
		}
	}
	return lane{Places: commonest(places), Purposes: commonest(purposes)}
}

// Named returns the purposes to list in the table.
func (l lane) Named() []string { return abridge(l.Purposes, maxNamed) }

// abridge returns at most limit lines, of which the last counts what is left out.
func abridge(items []string, limit int) []string {
	if len(items) <= limit {
		return items
	}
	return append(slices.Clone(items[:limit-1]), "and "+count(len(items)-limit+1, "other"))
}

// orderPlaces puts each place level with the lanes that it feeds, so that few lines cross.
func (f *flow) orderPlaces() {
	sum, n, position := map[string]int{}, map[string]int{}, 0
	for _, s := range f.Streams {
		for _, l := range s.Lanes {
			for _, place := range l.Places {
				sum[place] += position
				n[place]++
			}
			position++
		}
	}
	f.Places = slices.SortedFunc(maps.Keys(n), func(a, b string) int { return cmp.Or(cmp.Compare(sum[a]*n[b], sum[b]*n[a]), cmp.Compare(a, b)) })
}
