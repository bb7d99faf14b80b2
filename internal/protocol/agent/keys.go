package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const keyLogAttempts = 4

// keyLogFile is the private document at podurl.KeysPath.
type keyLogFile struct {
	Keys identity.KeyLog `json:"keys"`

	unchanged podhttp.Precondition // holds while the document is as it was read
}

// Publish makes the agent's profile list its links, features and key. It puts back the
// earlier keys too if the profile was overwritten, and never one that was removed:
// for the agent's own key that is identity.ErrKeyRemoved. When all is well it makes
// one request.
func (a *Agent) Publish(ctx context.Context) error { return a.publish(ctx, false) }

// publish is Publish. If readLog is set it reads the key log even if all seems well.
func (a *Agent) publish(ctx context.Context, readLog bool) error {
	if err := a.publishing.Lock(ctx); err != nil {
		return err
	}
	defer a.publishing.Unlock()
	defer a.Directory.Forget(a.WebID)
	wanted := identity.Wanted{
		WebID: a.WebID, Key: a.Key.Public(), Log: a.keyLog, Features: a.role.features,
		Links: map[string]string{identity.StorageLink: a.Storage, a.role.inboxPredicate: a.Inbox},
	}
	if a.keyLogSaved && !readLog {
		if holds, err := wanted.Holds(ctx, a.HTTP); holds || err != nil {
			return err
		}
	}
	a.keyLogSaved = false
	file, err := a.readKeyLog(ctx)
	if err != nil {
		return err
	}
	wanted.Log = file.Keys.Merge(a.keyLog...)
	repair, err := wanted.Repair(ctx, a.HTTP)
	if len(repair.Restored) > 0 {
		a.Log.Warn("the profile had lost keys, which were put back", "keys", repair.Restored)
	}
	if len(repair.Gone) > 0 {
		a.Log.Warn("keys have gone from the profile, and what they signed no longer verifies", "keys", repair.Gone)
	}
	if repair.FeaturesErr != nil {
		a.Log.Warn("the profile does not list all that this software supports, so others will not use it", "error", repair.FeaturesErr)
	}
	a.keyLog = repair.Log
	a.foundFeatures = repair.Found
	if saveErr := a.saveKeyLog(ctx, file); saveErr != nil {
		a.Log.Warn("the key log will be saved later", "error", saveErr)
	}
	return err
}

// RetireKey is identity.RetireKey from now on, noted in the key log.
func (a *Agent) RetireKey(ctx context.Context, keyID string) error {
	if err := identity.RetireKey(ctx, a.HTTP, a.WebID, keyID, a.Now()); err != nil {
		return err
	}
	if err := a.Publish(ctx); err != nil {
		a.Log.Warn("the key's retirement will be logged later", "error", err)
	}
	return nil
}

// RemoveKey takes a key out of the profile, and notes in the key log that it must
// stay out. Each is tried whatever becomes of the other.
func (a *Agent) RemoveKey(ctx context.Context, keyID string) error {
	if err := a.publishing.Lock(ctx); err != nil {
		return err
	}
	defer a.publishing.Unlock()
	defer a.Directory.Forget(a.WebID)
	a.keyLog, a.keyLogSaved = a.keyLog.Merge(identity.LoggedKey{ID: keyID, Removed: true}), false
	file, err := a.readKeyLog(ctx)
	if err == nil {
		a.keyLog = file.Keys.Merge(a.keyLog...)
		err = a.saveKeyLog(ctx, file)
	}
	return errors.Join(err, identity.RemoveKey(ctx, a.HTTP, a.WebID, keyID))
}

// readKeyLog reads the key log. One that is missing or spoilt is empty.
func (a *Agent) readKeyLog(ctx context.Context) (keyLogFile, error) {
	doc, err := a.HTTP.Get(ctx, a.Storage+podurl.KeysPath, podhttp.AcceptJSON)
	if code := podhttp.Status(err); code == http.StatusNotFound || code == http.StatusGone {
		return keyLogFile{unchanged: podhttp.Precondition{IfAbsent: true}}, nil
	} else if err != nil {
		return keyLogFile{}, fmt.Errorf("reading the key log: %w", err)
	}
	file := keyLogFile{unchanged: podhttp.Precondition{IfMatch: doc.ETag}}
	if err := json.Unmarshal(doc.Body, &file); err != nil {
		a.Log.Warn("the key log is unreadable and will be replaced", "url", doc.URL, "error", err)
		file.Keys = nil
	}
	return file, nil
}

// saveKeyLog stores a.keyLog in place of file, and merges in what another process
// has stored since. The caller must hold a.publishing.
func (a *Agent) saveKeyLog(ctx context.Context, file keyLogFile) error {
	for attempt := 1; !a.keyLog.Equal(file.Keys); attempt++ {
		body, err := json.Marshal(keyLogFile{Keys: a.keyLog})
		if err == nil {
			err = a.HTTP.Put(ctx, a.Storage+podurl.KeysPath, "application/json", body, file.unchanged)
		}
		if err == nil {
			break
		}
		if podhttp.Status(err) != http.StatusPreconditionFailed || attempt == keyLogAttempts {
			return fmt.Errorf("saving the key log: %w", err)
		}
		if file, err = a.readKeyLog(ctx); err != nil {
			return err
		}
		a.keyLog = file.Keys.Merge(a.keyLog...)
	}
	a.keyLogSaved = true
	return nil
}
