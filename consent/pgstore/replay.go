package pgstore

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// One in cleanupEvery calls of Spend also deletes up to twice that many expired
	// rows.
	cleanupEvery = 256
	// maxClockSkew is how long a row is kept after its proof expires, because the gates'
	// clocks may differ.
	maxClockSkew = 10 * time.Minute
)

var replayTables = tableGroup{name: "replay", version: 1, createSQL: `
	CREATE TABLE dco_proofs (
		id      text PRIMARY KEY,
		expires timestamptz NOT NULL
	);
	CREATE INDEX ON dco_proofs (expires)`}

// A ReplayCheck is a gate.ReplayCheck that several gates share, so that a DPoP
// proof used at one is refused at all. It is safe for concurrent use.
type ReplayCheck struct {
	pool  *pgxpool.Pool
	calls atomic.Uint64
}

// OpenReplayCheck connects to a database as [Open] does, and creates the table
// if it is not there.
func OpenReplayCheck(ctx context.Context, url string) (*ReplayCheck, error) {
	pool, err := connect(ctx, url, replayTables)
	if err != nil {
		return nil, fmt.Errorf("pgstore: %w", err)
	}
	return &ReplayCheck{pool: pool}, nil
}

// Spend records a proof's ID until the given time at least, and reports whether it was new.
func (c *ReplayCheck) Spend(ctx context.Context, id string, until time.Time) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if c.calls.Add(1)%cleanupEvery == 1 {
		// A row must have expired by both the database's clock and this process's, so
		// that a clock that runs ahead cannot delete a proof that is still valid.
		_, err := c.pool.Exec(ctx, `
			DELETE FROM dco_proofs WHERE id IN (
				SELECT id FROM dco_proofs WHERE expires < least(now(), $1) - $2::interval
				ORDER BY expires LIMIT $3 FOR UPDATE SKIP LOCKED
			)`, time.Now(), maxClockSkew, 2*cleanupEvery)
		if err != nil {
			return false, fmt.Errorf("pgstore: deleting old proofs: %w", err)
		}
	}
	tag, err := c.pool.Exec(ctx, `INSERT INTO dco_proofs (id, expires) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING`, id, until)
	if err != nil {
		return false, fmt.Errorf("pgstore: recording a proof: %w", err)
	}
	return tag.RowsAffected() == 1, nil
}

// Close releases the connections. Close the gate first. Closing twice is safe.
func (c *ReplayCheck) Close() error {
	c.pool.Close()
	return nil
}
