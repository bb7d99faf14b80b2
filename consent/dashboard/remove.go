package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/internal/solid/accessrules"
)

// handleRemoveRemaining removes what it can of the access that remains after the
// consents in the field "consent". The field "folder" has the folders that the page
// warned of.
func (d *Dashboard) handleRemoveRemaining(w http.ResponseWriter, r *http.Request) {
	ids, warned := withoutRepeats(r.PostForm["consent"]), r.PostForm["folder"]
	if len(ids) == 0 {
		d.showMessage(w, r, http.StatusBadRequest, banner{Title: "This form names no consent", Text: "Nothing was done."})
		return
	}
	d.runTask(w, r, "Removing the access that remains", func(ctx context.Context) outcome {
		return outcomeFor(ids, d.removeRemaining(ctx, ids, warned))
	})
}

// removeRemaining reads the consents again first, and does nothing if the removal
// would take away a folder that the person was not warned of.
func (d *Dashboard) removeRemaining(ctx context.Context, ids, warned []string) banner {
	consents, err := d.reread(ctx, ids)
	if err != nil {
		return banner{toneBad, "Nothing was removed", "The access that remains could not be checked. Try again later.", err.Error()}
	}
	if slices.ContainsFunc(foldersBeyond(consents), func(folder string) bool { return !slices.Contains(warned, folder) }) {
		return banner{Tone: toneCaution, Title: "Nothing was removed", Text: "Your sharing settings have changed, so it would take away more than you were told. Read this page again."}
	}
	for _, id := range ids {
		c, removeErr := d.owner.RemoveRemaining(ctx, id)
		d.cacheConsent(c)
		err = errors.Join(err, removeErr)
	}
	// One removal can end what remained of another consent, even one that is not in ids.
	var affected []string
	for _, c := range d.consents.current().items {
		if c.remainsVia(accessrules.ViaAgent) && !slices.Contains(ids, c.ID) {
			affected = append(affected, c.ID)
		}
	}
	_, _ = d.reread(ctx, affected) // on a failure, the earlier finding stands
	consents, readErr := d.reread(ctx, ids)
	if err := errors.Join(err, readErr); err != nil {
		return banner{toneBad, "The access could not all be removed", fullPodText(err) + "It is not tried again unless you ask.", err.Error()}
	}
	if slices.ContainsFunc(consents, func(c *cachedConsent) bool { return c.reach(d.now()) != reachNone }) {
		return banner{Tone: toneCaution, Title: "Not all access could be removed", Text: "What is left is listed below."}
	}
	return banner{Tone: toneGood, Title: "Access removed", Text: "Nobody else's access was changed."}
}

// reread reads some consents from the Pod into the cache, and returns those that it could.
func (d *Dashboard) reread(ctx context.Context, ids []string) (consents []*cachedConsent, err error) {
	for _, id := range ids {
		c, readErr := d.owner.Consent(ctx, id)
		if readErr == nil {
			consents = append(consents, d.cacheConsent(c))
		}
		err = errors.Join(err, readErr)
	}
	return consents, err
}
