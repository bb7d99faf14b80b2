package dashboard

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// These limits keep the overview's picture readable however many consents there are.
// Whatever exceeds one is merged into a last item, and is never dropped.
const (
	maxDataLabels     = 8
	maxApps           = 7
	maxPurposeGroups  = 2 // for each application
	maxOnward         = 2 // onward recipients for each application
	maxListedPurposes = 6 // for each purposeGroup, in the table
)

// A dataFlow says which data goes to whom and why. The overview shows it both as a
// picture (see picture.go) and as a table.
type dataFlow struct {
	DataLabels []string
	Apps       []appFlow
	// Condensed is set if anything was merged to stay within the limits.
	Condensed bool
}

// An appFlow is what goes to one application, or to all the applications beyond
// maxApps together.
type appFlow struct {
	Who           party
	OtherApps     int // how many applications were merged; 0 if it is for Who alone
	Consents      int
	PurposeGroups []purposeGroup
	Onward        []onwardRecipient
	// MoreOnward counts the onward recipients that did not fit.
	MoreOnward          int
	moreOnwardDirection direction
}

// A purposeGroup is the data in an application's consents that has the same
// purposes and direction.
type purposeGroup struct {
	direction
	DataLabels []string
	Purposes   []string
	// Varies is set if several groups were merged, so that not all of the purposes and
	// directions apply to all of the data. It says so in words.
	Varies string
}

// A consentClause is one clause of a consent.
type consentClause struct {
	clause
	consent *cachedConsent
}

// An onwardRecipient is someone to whom a consent was passed on, with the data that
// they get. Via is who passed on the first such consent.
type onwardRecipient struct {
	direction
	Who, Via   party
	DataLabels []string
	directions map[string]direction // by data label
}

// An onwardFlow is the data that goes one way between the Pod and an onward recipient.
type onwardFlow struct {
	direction
	DataLabels []string
}

// Flows groups the recipient's data by its direction.
func (r onwardRecipient) Flows() (flows []onwardFlow) {
	for _, way := range []direction{{Out: true}, {Out: true, In: true}, {In: true}} {
		names := slices.DeleteFunc(slices.Clone(r.DataLabels), func(name string) bool { return r.directions[name] != way })
		if len(names) > 0 {
			flows = append(flows, onwardFlow{way, names})
		}
	}
	return flows
}

// newDataFlow summarizes consents in force. The applications with the most consents
// are shown by name, and the rest are merged.
func newDataFlow(consents []*cachedConsent, now time.Time) dataFlow {
	var f dataFlow
	labelOf := f.chooseLabeler(consents)
	apps := groupByApplication(consents)
	slices.SortStableFunc(apps, func(a, b consentGroup) int {
		return cmp.Or(cmp.Compare(len(b.consents), len(a.consents)), cmp.Compare(a.Who.Title(), b.Who.Title()))
	})
	named := len(apps)
	if named > maxApps {
		named = maxApps - 1
	}
	for _, app := range apps[:named] {
		flow := f.newAppFlow(app.consents, labelOf, maxPurposeGroups, now)
		flow.Who = *app.Who
		f.Apps = append(f.Apps, flow)
	}
	// Put applications that use the same data next to each other.
	slices.SortStableFunc(f.Apps, func(a, b appFlow) int { return compareFirstLabel(a.PurposeGroups[0], b.PurposeGroups[0]) })
	if rest := apps[named:]; len(rest) > 0 {
		var all []*cachedConsent
		for _, app := range rest {
			all = append(all, app.consents...)
		}
		flow := f.newAppFlow(all, labelOf, 1, now)
		flow.OtherApps, f.Condensed = len(rest), true
		f.Apps = append(f.Apps, flow)
	}
	f.orderDataLabels()
	return f
}

// chooseLabeler returns the function that labels data items in the picture, with at
// most maxDataLabels different labels. It uses each item's own label if those fit,
// and otherwise its top folder. If there are still too many, the least used folders
// share the label "data elsewhere".
func (f *dataFlow) chooseLabeler(consents []*cachedConsent) func(dataItem) string {
	countLabels := func(labelOf func(dataItem) string) map[string]int {
		n := map[string]int{}
		for _, consent := range consents {
			for _, d := range consent.Data {
				n[labelOf(d)]++
			}
		}
		return n
	}
	byItem := func(d dataItem) string { return d.Label }
	if len(countLabels(byItem)) <= maxDataLabels {
		return byItem
	}
	f.Condensed = true
	byFolder := func(d dataItem) string {
		if top, _, nested := strings.Cut(d.Label, "/"); nested && !d.Foreign {
			return "data in " + top + "/"
		}
		return d.Label
	}
	folders := countLabels(byFolder)
	if len(folders) <= maxDataLabels {
		return byFolder
	}
	kept := setOf(keysByCount(folders)[:maxDataLabels-1])
	return func(d dataItem) string {
		if name := byFolder(d); kept[name] {
			return name
		}
		return "data elsewhere"
	}
}

// keysByCount returns the keys with the highest count first, and alphabetically
// among equals.
func keysByCount(counts map[string]int) []string {
	return slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
}

// newAppFlow summarizes some consents as at most maxGroups purpose groups and
// maxOnward onward recipients. The caller sets Who or OtherApps.
func (f *dataFlow) newAppFlow(consents []*cachedConsent, labelOf func(dataItem) string, maxGroups int, now time.Time) appFlow {
	app := appFlow{Consents: len(consents)}
	byPurposes, sizes, onwardIndex := map[string][]consentClause{}, map[string]int{}, map[string]int{}
	for _, consent := range consents {
		for _, c := range consent.Clauses {
			key := strings.Join(consent.Purposes, "\n") + "\n" + directionOf(c.modes).Flow()
			byPurposes[key] = append(byPurposes[key], consentClause{c, consent})
			sizes[key]++
		}
		for _, i := range consent.onwardIndexes(now) {
			who := consent.parties[i]
			if _, ok := onwardIndex[who.ID]; !ok {
				onwardIndex[who.ID] = len(app.Onward)
				app.Onward = append(app.Onward, onwardRecipient{
					Who: who, Via: consent.party(consent.Recipients[i].DelegatedBy), directions: map[string]direction{},
				})
			}
			r := &app.Onward[onwardIndex[who.ID]]
			for _, d := range consent.recipientData[i] {
				name, way := labelOf(d), directionOf(d.modes)
				if !slices.Contains(r.DataLabels, name) {
					r.DataLabels = append(r.DataLabels, name)
				}
				r.direction, r.directions[name] = r.union(way), r.directions[name].union(way)
			}
		}
	}
	if len(app.Onward) > maxOnward {
		for _, r := range app.Onward[maxOnward-1:] {
			app.moreOnwardDirection = app.moreOnwardDirection.union(r.direction)
		}
		app.Onward, app.MoreOnward, f.Condensed = app.Onward[:maxOnward-1], len(app.Onward)-maxOnward+1, true
	}
	keys := keysByCount(sizes)
	for i, key := range keys[:min(len(keys), maxGroups)] {
		members, mixed := byPurposes[key], i == maxGroups-1 && len(keys) > maxGroups
		if mixed {
			f.Condensed = true
			for _, other := range keys[maxGroups:] {
				members = append(members, byPurposes[other]...)
			}
		}
		group := newPurposeGroup(members, labelOf)
		if mixed && slices.ContainsFunc(members, func(c consentClause) bool { return c.consent != members[0].consent }) {
			group.Varies = "varies by consent"
		} else if mixed {
			group.Varies = "varies by item"
		}
		app.PurposeGroups = append(app.PurposeGroups, group)
	}
	slices.SortStableFunc(app.PurposeGroups, compareFirstLabel)
	return app
}

func compareFirstLabel(a, b purposeGroup) int {
	return slices.Compare(a.DataLabels[:min(1, len(a.DataLabels))], b.DataLabels[:min(1, len(b.DataLabels))])
}

func newPurposeGroup(clauses []consentClause, labelOf func(dataItem) string) purposeGroup {
	labelCounts, purposeCounts := map[string]int{}, map[string]int{}
	var flow direction
	for _, c := range clauses {
		flow = flow.union(directionOf(c.modes))
		for _, d := range c.Data {
			labelCounts[labelOf(d)]++
		}
		for _, p := range c.consent.Purposes {
			purposeCounts[p]++
		}
	}
	return purposeGroup{direction: flow, DataLabels: keysByCount(labelCounts), Purposes: keysByCount(purposeCounts)}
}

// ListedPurposes returns the purposes to list in the table.
func (g purposeGroup) ListedPurposes() []string { return abridge(g.Purposes, maxListedPurposes) }

// abridge returns at most limit lines, of which the last counts what is left out.
func abridge(items []string, limit int) []string {
	if len(items) <= limit {
		return items
	}
	return append(slices.Clone(items[:limit-1]), "and "+pluralize(len(items)-limit+1, "other"))
}

// orderDataLabels sets f.DataLabels. It sorts the labels by the average position of
// the purpose groups that use them, so that few arrows cross.
func (f *dataFlow) orderDataLabels() {
	positionSum, uses, position := map[string]int{}, map[string]int{}, 0
	for _, app := range f.Apps {
		for _, group := range app.PurposeGroups {
			for _, name := range group.DataLabels {
				positionSum[name] += position
				uses[name]++
			}
			position++
		}
	}
	f.DataLabels = slices.SortedFunc(maps.Keys(uses), func(a, b string) int {
		// Cross-multiplying compares the averages without dividing.
		return cmp.Or(cmp.Compare(positionSum[a]*uses[b], positionSum[b]*uses[a]), cmp.Compare(a, b))
	})
}
