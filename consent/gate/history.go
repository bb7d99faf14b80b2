package gate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	// gateHeader marks a history page as coming from a gate. Without a gate, the
	// server could return an ordinary document from the same URL.
	gateHeader = "Dco-Gate"

	defaultHistoryLimit = 100
	maxHistoryPage      = 500      // entries
	maxHistoryBody      = 64 << 20 // bytes
)

// ErrNoGate means that no gate stands in front of a storage.
var ErrNoGate = errors.New("gate: the storage has no gate")

// An Entry is one decision. A field is empty where the gate could not establish it.
type Entry struct {
	// Sequence counts from 1 over the gate's whole log.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	// Agent is the proven WebID of the requester.
	Agent string `json:"agent,omitempty"`
	// Subject is the owner of Storage, the storage that holds Resource.
	Subject string `json:"subject,omitempty"`
	Storage string `json:"storage,omitempty"`
	// Method is the HTTP method, or SUBSCRIBE for a notification channel on Resource.
	Method   string `json:"method"`
	Resource string `json:"resource"`
	// Purpose is what the requester declared.
	Purpose vocab.Purpose `json:"purpose,omitempty"`
	// Consent is the ID of the receipt that the subject signed, also when it was passed on.
	Consent string `json:"consent,omitempty"`
	// Allowed says that the gate let the request through. The server may still have refused it.
	Allowed bool         `json:"allowed"`
	Reason  vocab.Reason `json:"reason,omitempty"`
}

type historyPage struct {
	Entries []Entry `json:"entries"`
}

// History returns up to limit of a gate's decisions about the data in a storage,
// newest first. A limit of zero or less means 100. The client must be logged in
// as the storage's owner. With no gate there, the error is [ErrNoGate].
func History(ctx context.Context, client *http.Client, storage string, limit int) ([]Entry, error) {
	if limit <= 0 {
		limit = defaultHistoryLimit
	}
	url := strings.TrimSuffix(storage, "/") + "/" + podurl.AuditPath
	var entries []Entry
	for before := ""; len(entries) < limit; {
		want := min(limit-len(entries), maxHistoryPage)
		page, err := readHistoryPage(ctx, client, fmt.Sprintf("%s?limit=%d%s", url, want, before))
		if errors.Is(err, ErrNoGate) {
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("gate: reading the history of %s: %w", storage, err)
		}
		entries = append(entries, page[:min(len(page), want)]...)
		if len(page) < want {
			break
		}
		before = fmt.Sprintf("&before=%d", entries[len(entries)-1].Sequence)
	}
	return entries, nil
}

func readHistoryPage(ctx context.Context, client *http.Client, url string) ([]Entry, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if problem, refused := gateheaders.ReadProblem(resp); refused {
		return nil, fmt.Errorf("%s (%s)", problem.Detail, problem.Reason)
	}
	if resp.Header.Get(gateHeader) == "" {
		if resp.StatusCode >= http.StatusInternalServerError || resp.StatusCode == http.StatusTooManyRequests {
			return nil, errors.New(resp.Status)
		}
		return nil, ErrNoGate
	}
	body, err := podhttp.ReadBody(resp, maxHistoryBody)
	if err != nil {
		return nil, err
	}
	var page historyPage
	err = json.Unmarshal(body, &page)
	return page.Entries, err
}

// serveHistory answers the request that [History] sends: one page of the log
// entries about a storage, for its owner alone.
func (x *exchange) serveHistory() error {
	s, err := x.findStorage(x.url, func(storage) bool { return false })
	if err == nil {
		err = x.authenticate()
	}
	if err != nil {
		return err
	}
	if x.url != s.root+podurl.AuditPath || !s.ownedBy(x.entry.Agent) {
		return deny(vocab.ReasonReserved, "only the owner of a storage can read its history, at its root")
	}
	q := audit.Query{Storage: s.root, Subjects: append([]string{x.entry.Agent}, s.owners...)}
	limit, badLimit := x.queryNumber("limit", defaultHistoryLimit)
	before, badBefore := x.queryNumber("before", 0)
	if err := errors.Join(badLimit, badBefore); err != nil {
		return malformed(http.StatusBadRequest, err)
	}
	q.Limit, q.Before = int(min(limit, maxHistoryPage)), before
	found, err := x.log.Recent(x.r.Context(), q)
	if err != nil {
		return err
	}
	page := historyPage{make([]Entry, len(found))}
	for i, e := range found {
		page.Entries[i] = Entry(e)
	}
	allowOrigin(x.w, x.r)
	h := x.w.Header()
	h.Set(gateHeader, "1")
	h.Set("Content-Type", "application/json")
	h.Set("Cache-Control", "no-store")
	_ = json.NewEncoder(x.w).Encode(page) // the client may have gone
	return nil
}

// queryNumber returns the query parameter name as a positive number, or fallback
// if it is absent.
func (x *exchange) queryNumber(name string, fallback uint64) (uint64, error) {
	text := x.r.URL.Query().Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%s is not a positive whole number", name)
	}
	return n, nil
}
