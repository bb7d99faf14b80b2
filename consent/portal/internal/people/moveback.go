package people

import "context"

// NamePortal names this portal in the profile again, for a person who had moved to
// another without leaving this one. It fails as [Visit.Acquire] does.
func (v *Visit) NamePortal(ctx context.Context) error {
	lease, err := v.Acquire(ctx)
	if err != nil {
		return err
	}
	defer lease.Release()
	return v.r.publishLink(ctx, lease.active.conn)
}
