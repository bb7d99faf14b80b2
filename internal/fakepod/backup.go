package fakepod

import "maps"

// Backup copies a storage, and returns a function that puts the copy back in its
// place, as a provider would on disk: what was written since is lost, modification
// times go back, and no subscriber is notified. restore may be called more than once.
// Backup panics if there is no such storage.
func (s *Server) Backup(storage string) (restore func()) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	t := &s.tree
	if n := t.nodes[storage]; n == nil || !n.isStorage {
		panic("fakepod: " + storage + " is not a storage")
	}
	saved := t.nodes[storage].clone(t.nodes[storage].parent)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		t.nodes[storage].walk(func(n *node) {
			t.unindex(n)
			t.latestLost = max(t.latestLost, n.modified)
		})
		root := saved.clone(saved.parent)
		root.parent.children[storage] = root
		root.walk(t.index)
	}
}

// clone copies n and everything beneath it.
func (n *node) clone(parent *node) *node {
	c := *n
	c.parent, c.children = parent, maps.Clone(n.children)
	for url, child := range n.children {
		c.children[url] = child.clone(&c)
	}
	return &c
}
