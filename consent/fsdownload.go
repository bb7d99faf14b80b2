package consent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

var errSilent = fmt.Errorf("the Pod has sent nothing for %v", podhttp.Timeout)

// fetch makes a checked request, and returns a reply with status 200. The caller closes
// its body. The errors, its body's included, are those that FS documents, before
// pathError has wrapped them.
func (f *FS) fetch(method, url string) (*http.Response, error) {
	// The transport checks too, but its errors come wrapped, and the wait would count
	// as the server's silence.
	if err := f.check(url); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(f.ctx)
	req, err := http.NewRequestWithContext(ctx, method, url, http.NoBody)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	// A document comes as it is stored, so its size is the same for a HEAD as for a GET.
	req.Header = http.Header{"Accept": {"*/*"}, "Accept-Encoding": {"identity"}, "Cache-Control": {"no-cache"}}
	if strings.HasSuffix(url, "/") {
		req.Header.Set("Accept", podhttp.AcceptRDF)
	}
	d := &download{files: f, ctx: ctx, cancel: cancel, silence: time.AfterFunc(podhttp.Timeout, func() { cancel(errSilent) })}
	resp, err := f.http.Do(req)
	d.silence.Stop()
	if err != nil {
		defer cancel(nil)
		return nil, d.explain(err)
	}
	d.body, resp.Body = resp.Body, d
	if resp.StatusCode != http.StatusOK {
		status := podhttp.NewStatusError(resp, f.client.agent.Now())
		_ = d.Close()
		return nil, f.explainStatus(status)
	}
	return resp, nil
}

// explainStatus returns the error for a reply that is not a success.
func (f *FS) explainStatus(status *podhttp.StatusError) error {
	switch {
	case status.Code == http.StatusNotFound || status.Code == http.StatusGone:
		return fs.ErrNotExist
	case status.Code == http.StatusForbidden:
		// This may be the first sign of a withdrawal.
		if err := f.client.confirmActive(f.ctx, f.consent, true); err != nil {
			return err
		}
		return fmt.Errorf("%w: %w", fs.ErrPermission, status)
	case podhttp.Temporary(status):
		return fmt.Errorf("%w: %w", ErrUnavailable, status)
	}
	return status
}

// A download is a reply's body that is cut off if the server stays silent. Only the
// time spent in Read counts, so a file can stay open for as long as the server allows.
type download struct {
	files   *FS
	body    io.ReadCloser
	ctx     context.Context
	cancel  context.CancelCauseFunc
	silence *time.Timer
}

func (d *download) Read(p []byte) (int, error) {
	d.silence.Reset(podhttp.Timeout)
	n, err := d.body.Read(p)
	d.silence.Stop()
	if err != nil && err != io.EOF { //nolint:errorlint // a Reader ends with io.EOF itself
		err = d.explain(err)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel(nil)
	return d.body.Close()
}

// explain returns the error for a request or a body that failed.
func (d *download) explain(err error) error {
	if !errors.Is(err, ErrDenied) && !errors.Is(err, ErrUnavailable) {
		if d.ctx.Err() != nil {
			err = context.Cause(d.ctx)
		}
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return denialIfEnded(d.files.consent, err)
}
