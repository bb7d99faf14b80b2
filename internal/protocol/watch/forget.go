package watch

import "slices"

// Forget drops all that the Watcher and its agent remember of some consents that have
// ended. The caches of what was read from Pods are emptied, since they do not say which
// consent an entry was for.
func (w *Watcher) Forget(isForgotten func(*Consent) bool) {
	w.mu.Lock()
	w.consents = slices.DeleteFunc(w.consents, isForgotten)
	w.rechecks = slices.DeleteFunc(w.rechecks, func(r recheck) bool { return isForgotten(r.Consent) })
	w.mu.Unlock()

	w.workingHosts.Clear()
	w.dialer.ClearCaches()
	w.agent.Directory.ClearCaches()
}
