package dashboard

import (
	"errors"
	"mime"
	"net/http"
	"strconv"
)

func (d *Dashboard) downloadReceipt(w http.ResponseWriter, r *http.Request) {
	if e, _, ok := d.consent(w, r); ok {
		attach(w, e.ID+".receipt.json", e.Receipt)
	}
}

func (d *Dashboard) downloadAcknowledgement(w http.ResponseWriter, r *http.Request) {
	e, _, ok := d.consent(w, r)
	if !ok {
		return
	}
	i, err := strconv.Atoi(r.URL.Query().Get("recipient"))
	if err != nil || i < 0 || i >= len(e.Recipients) || len(e.Recipients[i].Acknowledgement) == 0 {
		d.notFound(w, r)
		return
	}
	attach(w, e.ID+".acknowledgement-"+strconv.Itoa(i)+".json", e.Recipients[i].Acknowledgement)
}

// downloadISO never exports an earlier copy, since the file states the consent's status.
func (d *Dashboard) downloadISO(w http.ResponseWriter, r *http.Request) {
	e, c, ok := d.consent(w, r)
	if !ok {
		return
	}
	if c.err != nil {
		d.unreadable(w, r, "consents", c.err)
		return
	}
	doc, missing, err := isoRecord(e)
	if err != nil {
		d.say(w, r, http.StatusConflict, notice{Title: "This consent cannot be exported", Text: "Its signed receipt is still available.", Detail: err.Error()})
		return
	}
	name := e.ID + ".iso-27560"
	if len(missing) > 0 {
		name += "-incomplete"
	}
	attach(w, name+".jsonld", doc)
}

func isoRecord(e *entry) (doc []byte, missing []string, err error) {
	if e.Record == nil {
		return nil, nil, errors.New("its record on the Pod is missing or unreadable")
	}
	return e.Record.ISORecord()
}

func attach(w http.ResponseWriter, name string, body []byte) {
	w.Header().Set("Content-Type", "application/ld+json")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = w.Write(body)
}
