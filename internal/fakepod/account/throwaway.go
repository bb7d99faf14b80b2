package account

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
)

// Throwaway is Create for a Pod whose name is prefix and a random suffix. A busy
// server gives up on its own lock after six seconds, and is then asked again.
func Throwaway(ctx context.Context, hc *http.Client, server, prefix string) (a Account, err error) {
	for range 4 {
		a, err = Create(ctx, hc, server, prefix+"-"+strings.ToLower(rand.Text()[:8]))
		if err == nil || !strings.Contains(err.Error(), "Lock expired") {
			break
		}
	}
	return a, err
}
