package peer

import "github.com/solid-dco/dco/consent"

func (c *Client) openStore() consent.Store {
	if c.store == nil {
		c.store = consent.NewMemoryStore()
	}
	return c.store
}

// Entries returns all that the client has stored.
func (c *Client) Entries(_ None, entries *[]consent.Entry) error {
	return c.store.Scan(c.ctx, 0, func(e consent.Entry) error {
		*entries = append(*entries, e)
		return nil
	})
}

// Store writes entries to the client's store, as another replica would. It may come before Start.
func (c *Client) Store(entries []consent.Entry, _ *None) error {
	for _, e := range entries {
		old, err := c.openStore().Get(c.ctx, e.Key)
		if err != nil {
			return err
		}
		e.Revision = old.Revision
		if err := c.store.Put(c.ctx, e); err != nil {
			return err
		}
	}
	return nil
}
