package dashboard

import (
	"slices"

	"github.com/solid-dco/dco/vocab"
)

// A clause is the data that has one set of modes, as in "read a and b". Most terms
// have only one.
type clause struct {
	modes vocab.Mode
	Data  []dataItem
}

// Verb completes "It may ... the data".
func (c clause) Verb() string { return modeVerbs(c.modes) }

// clausesOf groups items by their modes, with reading first.
func clausesOf(items []dataItem) (clauses []clause) {
	for _, d := range items {
		i, found := slices.BinarySearchFunc(clauses, d.modes, func(c clause, m vocab.Mode) int { return int(c.modes) - int(m) })
		if !found {
			clauses = slices.Insert(clauses, i, clause{modes: d.modes})
		}
		clauses[i].Data = append(clauses[i].Data, d)
	}
	return clauses
}

// firstItems cuts clauses down to about limit items, and counts the others. Each
// clause keeps at least one, so that no mode is hidden.
func firstItems(clauses []clause, limit int) (shown []clause, hidden int) {
	for i, c := range clauses {
		n := min(len(c.Data), max(1, limit-(len(clauses)-1-i)))
		shown, hidden, limit = append(shown, clause{c.modes, c.Data[:n]}), hidden+len(c.Data)-n, limit-n
	}
	return shown, hidden
}
