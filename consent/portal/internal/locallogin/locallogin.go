// Package locallogin keeps a browser login for a program on the person's own computer.
//
//  1. The person logs in, and the provider sends their browser to a port on loopback
//     (callback.go).
//  2. The session is stored in a file, which one process at a time can open (file.go).
//  3. Each refresh holds that file. The refresh token is removed from it before being
//     sent, so that no process can send it again after a crash or a lost reply.
//  4. A goroutine refreshes an idle session, and goes back to step 1 when it has ended.
package locallogin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/login"
)

// checkInterval is short because a timer stops while the machine sleeps.
const checkInterval = time.Minute

// keeper is the browserlogin.Keeper of one WebID's file.
type keeper struct {
	webID, path string
	config      browserlogin.Config // with no RedirectURL, which each login chooses
	client      *browserlogin.Client
	show        func(url string)
	log         *slog.Logger
	ended       chan struct{} // wakes keepAlive
}

// Start is portal.LogInLocally.
func Start(ctx context.Context, cfg owner.Config, path string, show func(url string)) (consent.Login, func(), error) {
	if path == "" || show == nil {
		return nil, nil, errors.New("portal: LogInLocally needs a file, and a function that shows a URL")
	}
	k := &keeper{
		webID: cfg.WebID, path: path, show: show, ended: make(chan struct{}, 1),
		log:    cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		config: browserlogin.Config{Name: "Your consent dashboard, on your own computer", Transport: cfg.Transport, AllowHosts: cfg.AllowHosts, Now: cfg.Now},
	}
	if k.config.Now == nil {
		k.config.Now = time.Now
	}
	k.client = browserlogin.New(k.config)
	if err := k.ensureLogin(ctx); err != nil {
		k.client.Close()
		return nil, nil, fmt.Errorf("portal: logging in as %q: %w", cfg.WebID, err)
	}
	tasks := async.NewGroup()
	tasks.Go(k.keepAlive)
	return k.client.Login(k), func() {
		tasks.Close()
		k.client.Close()
	}, nil
}

// keepAlive calls ensureLogin until ctx ends.
func (k *keeper) keepAlive(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-k.ended:
		case <-time.After(checkInterval):
		}
		if err := k.ensureLogin(ctx); err != nil && ctx.Err() == nil {
			k.log.WarnContext(ctx, "cannot renew the login", "error", err)
			_ = async.Sleep(ctx, checkInterval) // so that failing requests do not bring it back at once
		}
	}
}

// ensureLogin refreshes the stored session if that is due. If it has ended or there is
// none, it has the person log in.
func (k *keeper) ensureLogin(ctx context.Context) error {
	if _, err := k.loadAndRefresh(ctx, ""); !errors.Is(err, browserlogin.ErrEnded) {
		return err
	}
	return k.logIn(ctx)
}

// Fresh implements browserlogin.Keeper.
func (k *keeper) Fresh(ctx context.Context, refused string) (browserlogin.Session, error) {
	s, err := k.loadAndRefresh(ctx, refused)
	if errors.Is(err, browserlogin.ErrEnded) {
		select {
		case k.ended <- struct{}{}:
		default:
		}
	}
	return s, err
}

// loadAndRefresh returns the stored session, after refreshing it if that is due. If a
// refresh fails and the login has not ended, the access token serves while it lasts.
func (k *keeper) loadAndRefresh(ctx context.Context, refused string) (browserlogin.Session, error) {
	var none browserlogin.Session
	file, err := openSessionFile(ctx, k.path)
	if err != nil {
		return none, err
	}
	defer file.close()
	s, err := file.read()
	switch {
	case err != nil:
		return none, err
	case s.WebID == "" || !login.SameWebID(s.WebID, k.webID):
		return none, browserlogin.ErrEnded
	case !s.NeedsRefresh(k.config.Now(), refused):
		return s, nil
	}

	withoutToken := s
	withoutToken.RefreshToken = ""
	if err := file.write(withoutToken); err != nil {
		return none, err
	}
	next, err := k.client.Refresh(context.WithoutCancel(ctx), s)
	switch {
	case err == nil:
		return next, file.write(next)
	case errors.Is(err, browserlogin.ErrEnded):
		return none, errors.Join(err, file.write(none))
	case errors.Is(err, browserlogin.ErrTokenUnused):
		if err := file.write(s); err != nil {
			return none, err
		}
	default:
		err = fmt.Errorf("%w, since a refresh may have used its token up: %w", browserlogin.ErrEnded, err)
	}
	if k.config.Now().Before(s.Expires) {
		return s, nil
	}
	return none, err
}

// store replaces the stored session.
func (k *keeper) store(ctx context.Context, s browserlogin.Session) error {
	file, err := openSessionFile(ctx, k.path)
	if err != nil {
		return err
	}
	defer file.close()
	return file.write(s)
}
