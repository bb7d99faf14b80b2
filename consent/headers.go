package consent

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/protocol/gateheaders"
)

const maxCachedHeaders = 1024

// A headerCache caches encoded receipt headers, to save a store read for each
// request. It also remembers which origins have a gate, and so accept large
// headers, and which receipts a gate has rejected, as when their key was removed.
// Each map is emptied when it reaches maxCachedHeaders.
type headerCache struct {
	mu       sync.Mutex
	byID     map[string]string
	gated    map[string]bool     // by origin
	rejected map[string]struct{} // by ID
}

func (h *headerCache) isRejected(id string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, rejected := h.rejected[id]
	return rejected
}

func (h *headerCache) rejectedIDs() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.rejected))
}

func (h *headerCache) setRejected(id string, rejected bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !rejected {
		delete(h.rejected, id)
		return
	}
	if h.rejected == nil || len(h.rejected) >= maxCachedHeaders {
		h.rejected = map[string]struct{}{}
	}
	h.rejected[id] = struct{}{}
}

func (h *headerCache) isGated(origin string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gated[origin]
}

func (h *headerCache) setGated(origin string, gated bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.gated == nil || len(h.gated) >= maxCachedHeaders {
		h.gated = map[string]bool{}
	}
	h.gated[origin] = gated
}

// clear drops the receipts and the origins, either of which can name a person.
func (h *headerCache) clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.byID, h.gated = nil, nil
}

// receiptHeader returns a consent's receipt, encoded for the gateheaders.Receipt header.
func (c *Client) receiptHeader(ctx context.Context, id string) (string, error) {
	h := &c.headers
	h.mu.Lock()
	value, ok := h.byID[id]
	h.mu.Unlock()
	if ok {
		return value, nil
	}
	s, err := c.load(ctx, id)
	if err != nil {
		return "", unavailable(id, err)
	}
	value = gateheaders.EncodeReceipt(s.Receipt)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byID == nil || len(h.byID) >= maxCachedHeaders {
		h.byID = map[string]string{}
	}
	h.byID[id] = value
	return value, nil
}
