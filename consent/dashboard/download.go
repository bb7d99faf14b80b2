package dashboard

import (
	"errors"
	"mime"
	"net/http"
	"strconv"
)

func (d *Dashboard) downloadReceipt(w http.ResponseWriter, r *http.Request) {
	if consent, _, ok := d.lookUpConsent(w, r); ok {
		sendAttachment(w, consent.ID+".receipt.json", consent.Receipt)
	}
}

func (d *Dashboard) downloadAcknowledgement(w http.ResponseWriter, r *http.Request) {
	consent, _, ok := d.lookUpConsent(w, r)
	if !ok {
		return
	}
	i, err := strconv.Atoi(r.URL.Query().Get("recipient"))
	if err != nil || i < 0 || i >= len(consent.Recipients) || len(consent.Recipients[i].Acknowledgement) == 0 {
		d.notFound(w, r)
		return
	}
	sendAttachment(w, consent.ID+".acknowledgement-"+strconv.Itoa(i)+".json", consent.Recipients[i].Acknowledgement)
}

// downloadISO sends the consent's ISO 27560 record. The file states the consent's
// status, so it is never made from the cached copy.
func (d *Dashboard) downloadISO(w http.ResponseWriter, r *http.Request) {
	consent, fresh, ok := d.lookUpConsent(w, r)
	if !ok {
		return
	}
	if fresh.err != nil {
		d.showReadError(w, r, "consents", fresh.err)
		return
	}
	doc, missing, err := isoRecord(consent)
	if err != nil {
		d.showMessage(w, r, http.StatusConflict, banner{Title: "This consent cannot be exported", Text: "Its signed receipt is still available.", Detail: err.Error()})
		return
	}
	name := consent.ID + ".iso-27560"
	if len(missing) > 0 {
		name += "-incomplete"
	}
	sendAttachment(w, name+".jsonld", doc)
}

func isoRecord(consent *cachedConsent) (doc []byte, missing []string, err error) {
	if consent.Record == nil {
		return nil, nil, errors.New("its record on the Pod is missing or unreadable")
	}
	return consent.Record.ISORecord()
}

func sendAttachment(w http.ResponseWriter, name string, body []byte) {
	w.Header().Set("Content-Type", "application/ld+json")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = w.Write(body)
}
