package fakepod

// SetQuota limits the bytes that a storage may hold, as the real server's
// quota-file.json does. Writing a document gets 413 unless [Server.Usage] would be
// within the limit afterwards, so on a storage that is over its limit even a write
// that shrinks a document can fail. Deleting, and creating an empty container, always
// work. A negative limit removes the quota.
func (s *Server) SetQuota(storage string, bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if bytes < 0 {
		delete(s.tree.quotas, storage)
		return
	}
	s.tree.quotas[storage] = bytes
}

// Usage returns the bytes of all the documents in a storage, access documents
// included. The real server also counts what its file system takes for a directory.
func (s *Server) Usage(storage string) int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.tree.node(storage).size()
}

// size returns the bytes in and beneath n, which may be nil.
func (n *node) size() (bytes int64) {
	n.walk(func(n *node) { bytes += int64(len(n.body)) })
	return bytes
}

// exceedsQuota reports whether there is no room to store body as the document at url.
func (t *tree) exceedsQuota(url string, body []byte) bool {
	storage := t.storageOf(url)
	if storage == nil {
		return false
	}
	limit, limited := t.quotas[storage.url]
	return limited && storage.size()-t.node(url).size()+int64(len(body)) > limit
}
