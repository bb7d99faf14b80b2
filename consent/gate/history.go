package gate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	historyPath = podurl.ConsentDir + "audit"
	// gateHeader tells a gate's answer from a document stored at the same URL.
	gateHeader = "Dco-Gate"

	defaultHistory = 100
	maxHistoryPage = 500
	maxHistoryBody = 64 << 20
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
		limit = defaultHistory
	}
	url := strings.TrimSuffix(storage, "/") + "/" + historyPath
	var entries []Entry
	for before := ""; len(entries) < limit; {
		want := min(limit-len(entries), maxHistoryPage)
		page, err := readHistory(ctx, client, fmt.Sprintf("%s?limit=%d%s", url, want, before))
		if errors.Is(err, ErrNoGate) {
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("gate: reading the history of %s: %w", storage, err)
		}
		if entries = append(entries, page[:min(len(page), want)]...); len(page) < want {
			break
		}
		before = fmt.Sprintf("&before=%d", entries[len(entries)-1].Sequence)
	}
	return entries, nil
}

func readHistory(ctx context.Context, client *http.Client, url string) ([]Entry, error) {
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
