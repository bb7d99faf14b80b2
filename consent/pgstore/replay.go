package pgstore

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// Every so many calls, one also deletes up to twice as many old rows.
	sweepEvery = 256
	// A row outlives its proof by this much, since the gates' clocks may differ.
	clockAllowance = 10 * time.Minute
)

var replayPart = part{name: "replay", version: 1, create: `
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
	pool, err := connect(ctx, url, replayPart)
	if err != nil {
		return nil, fmt.Errorf("pgstore: %w", err)
	}
	return &ReplayCheck{pool: pool}, nil
}

// Spend records a proof's ID until the given time at least, and reports whether it was new.
func (c *ReplayCheck) Spend(ctx context.Context, id string, until time.Time) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if c.calls.Add(1)%sweepEvery == 1 {
		// Both clocks must agree, so that one which runs ahead deletes nothing in use.
		_, err := c.pool.Exec(ctx, `
			DELETE FROM dco_proofs WHERE id IN (
				SELECT id FROM dco_proofs WHERE expires < least(now(), $1) - $2::interval
				ORDER BY expires LIMIT $3 FOR UPDATE SKIP LOCKED
			)`, time.Now(), clockAllowance, 2*sweepEvery)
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
