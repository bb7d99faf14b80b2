package portal

import (
	"context"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/consent/portal/internal/locallogin"
)

// LogInLocally returns a login for cfg.WebID, for a program that runs on the person's
// own computer, such as their dashboard. Of cfg it also uses AllowHosts, Transport, Now
// and Logger. The login opens the whole Pod, so it is not for an application that asks
// them for consent.
//
// The login is kept in file, unencrypted and with mode 0600. Several processes can
// share that file. If it holds no login, LogInLocally calls show with a URL for the
// person to open in a browser on this computer, and waits until they have logged in or
// ctx ends.
//
// Until stop is called, it keeps the login refreshed. When the provider ends it,
// requests fail as in an outage, and show is called again from another goroutine.
func LogInLocally(ctx context.Context, cfg owner.Config, file string, show func(url string)) (login consent.Login, stop func(), err error) {
	return locallogin.Start(ctx, cfg, file, show)
}
