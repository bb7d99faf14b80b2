package account

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
)

// Throwaway is Create for a Pod whose name is prefix and a random suffix. It makes up
// to four attempts, since a busy server fails a request with "Lock expired" after
// six seconds.
func Throwaway(ctx context.Context, client *http.Client, server, prefix string) (a Account, err error) {
	for range 4 {
		a, err = Create(ctx, client, server, prefix+"-"+strings.ToLower(rand.Text()[:8]))
		if err == nil || !strings.Contains(err.Error(), "Lock expired") {
			break
		}
	}
	return a, err
}
