package agent

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Anyone can post junk, so it is copied only while the set-aside container is within
// these limits. The container is measured again after remeasureAfter.
const (
	maxSetAside      = 256     // documents
	maxSetAsideBytes = 4 << 20 // in all
	remeasureAfter   = time.Minute
)

// setAsideRoom is what the set-aside container has left for junk.
type setAsideRoom struct {
	lock       async.Mutex
	documents  int
	bytes      int64
	measuredAt time.Time
}

// SetAside keeps a copy of an unusable document in the set-aside container, before
// the caller deletes or replaces it. The copy is named by its hash, so repeating
// the call makes no second one.
func (a *Agent) SetAside(ctx context.Context, body []byte, reason error) error {
	url := fmt.Sprintf("%s%s%x", a.Storage, podurl.SetAsidePath, sha256.Sum256(body))
	a.Log.Warn("setting a document aside", "url", url, "reason", reason)
	return a.Create(ctx, url, "application/octet-stream", body)
}

// SetJunkAside is SetAside for a message that someone else posted. If the container
// or the Pod is full it keeps no copy and succeeds, so that the message is deleted.
func (a *Agent) SetJunkAside(ctx context.Context, body []byte, reason error) error {
	fits, err := a.reserveRoom(ctx, int64(len(body)))
	if err != nil {
		return err
	}
	if fits {
		err = a.SetAside(ctx, body, reason)
		if code := podhttp.Status(err); code != http.StatusRequestEntityTooLarge && code != http.StatusInsufficientStorage {
			return err
		}
	}
	a.Log.Info("there is no room to keep a copy of an unusable message", "reason", reason)
	return nil
}

// reserveRoom reports whether the set-aside container can take size more bytes, and
// counts them if so.
func (a *Agent) reserveRoom(ctx context.Context, size int64) (bool, error) {
	room := &a.setAsideRoom
	if err := room.lock.Lock(ctx); err != nil {
		return false, err
	}
	defer room.lock.Unlock()
	if now := a.Now(); now.Sub(room.measuredAt).Abs() > remeasureAfter {
		listing, err := a.HTTP.ListStart(ctx, a.Storage+podurl.SetAsidePath)
		if err != nil && podhttp.Status(err) != http.StatusNotFound {
			return false, err
		}
		room.documents, room.bytes, room.measuredAt = maxSetAside-len(listing.Children), maxSetAsideBytes, now
		for _, child := range listing.Children {
			room.bytes -= min(child.Size, maxSetAsideBytes)
		}
	}
	if room.documents <= 0 || size > room.bytes {
		return false, nil
	}
	room.documents--
	room.bytes -= size
	return true, nil
}
