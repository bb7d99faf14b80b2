package owner

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Block refuses every request from an application, now and until [Owner.Unblock],
// without listing it. Consents that the application holds stay in force.
func (o *Owner) Block(ctx context.Context, webID string) error {
	err := o.agent.Create(ctx, o.blockedURL(webID), "text/plain", []byte(webID))
	if err == nil {
		o.setBlocked(webID, true)
		err = o.readInbox(ctx)
	}
	if err != nil {
		return fmt.Errorf("owner: blocking %s: %w", webID, err)
	}
	return nil
}

// Unblock lets an application ask again. The requests that were refused stay refused.
func (o *Owner) Unblock(ctx context.Context, webID string) error {
	err := o.agent.HTTP.Delete(ctx, o.blockedURL(webID), podhttp.Precondition{})
	if err != nil && podhttp.Status(err) != http.StatusNotFound {
		return fmt.Errorf("owner: unblocking %s: %w", webID, err)
	}
	o.setBlocked(webID, false)
	return nil
}

// Blocked returns the WebIDs of the applications that are blocked, sorted.
func (o *Owner) Blocked(ctx context.Context) ([]string, error) {
	files, err := o.agent.HTTP.List(ctx, o.agent.Storage+podurl.BlockedPath)
	if podhttp.Status(err) == http.StatusNotFound {
		return nil, nil
	}
	webIDs := make([]string, len(files))
	err = errors.Join(err, async.ForEach(concurrency, files, func(i int, file podhttp.Child) error {
		doc, err := o.agent.HTTP.Get(ctx, file.URL, "")
		if err == nil && o.blockedURL(string(doc.Body)) == file.URL { // and not something else that was put there
			webIDs[i] = string(doc.Body)
		}
		return err
	}))
	if err != nil {
		return nil, fmt.Errorf("owner: listing blocked applications: %w", err)
	}
	slices.Sort(webIDs)
	return slices.DeleteFunc(webIDs, func(webID string) bool { return webID == "" }), nil
}

// blockedURL returns the URL of the file that blocks an application. It holds the WebID.
func (o *Owner) blockedURL(webID string) string {
	return o.agent.Storage + podurl.BlockedPath + shortHash([]byte(webID))
}

func (o *Owner) isBlocked(ctx context.Context, webID string) (bool, error) {
	_, err := o.agent.HTTP.Head(ctx, o.blockedURL(webID))
	if podhttp.Temporary(err) {
		return false, err
	}
	return err == nil, nil
}

// setBlocked notes the change on the application's requests that have been read already.
func (o *Owner) setBlocked(webID string, blocked bool) {
	for _, request := range o.pendingMessages(message.Request, "") {
		if request.Terms.Controller == webID {
			request.blocked.Store(blocked)
		}
	}
}

// refuseBlocked refuses the requests in the inbox that blocked applications have made.
func (o *Owner) refuseBlocked(ctx context.Context) error {
	requests := slices.DeleteFunc(o.pendingMessages(message.Request, ""), func(m *pendingMessage) bool { return !m.blocked.Load() })
	return async.ForEach(concurrency, requests, func(_ int, request *pendingMessage) error {
		if ctx.Err() != nil {
			return nil // the next call takes the rest
		}
		return o.refuse(ctx, request.id)
	})
}
