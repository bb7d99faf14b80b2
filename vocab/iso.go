package vocab

import (
	"cmp"
	"fmt"
	"net/mail"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const isoProfile = "https://w3id.org/dpv/schema/dpv-27560#"

// ISORecord exports the record as an ISO/IEC TS 27560 consent record in DPV's
// profile: JSON-LD with its context inline.
//
// It invents nothing. A required field that the record cannot fill is left out
// and named in missing, and the document conforms only if missing is empty. Most
// such fields come from [Disclosure], Categories, [Retention] and [Locations].
// The error is for a record that is malformed or not fully understood.
func (r *Record) ISORecord() (doc []byte, missing []string, err error) {
	e, err := newISOExport(r)
	if err != nil {
		return nil, nil, err
	}
	doc, err = e.record().document()
	return doc, e.missing, err
}

// ISOReceipt wraps the result of [Record.ISORecord] in an ISO/IEC TS 27560
// consent receipt, dated created. It is not signed: for evidence, see package
// receipt.
func (r *Record) ISOReceipt(created time.Time) (doc []byte, missing []string, err error) {
	e, err := newISOExport(r)
	if err != nil {
		return nil, nil, err
	}
	record := e.record()
	e.require(!created.IsZero(), "receipt creation time")
	receipt := isoNode{
		Types:      []string{"dpv:ConsentReceipt"},
		ConformsTo: isoLink(isoProfile + "receipt"),
		Identifier: record.Identifier,
		Created:    isoTime(created),
		Record:     record,
	}
	doc, err = receipt.document()
	return doc, e.missing, err
}

// isoExport builds the nodes of one export, and collects the required fields that
// the record lacks.
type isoExport struct {
	r       *Record
	terms   Terms // r's terms, normalised
	missing []string
}

func newISOExport(r *Record) (*isoExport, error) {
	if len(r.extra.unread) > 0 {
		return nil, fmt.Errorf("vocab: the record uses %s, which may restrict it and cannot be exported", shortNames(r.extra.unread))
	}
	terms, err := r.Terms.Normalize()
	return &isoExport{r: r, terms: terms}, err
}

// require adds field to e.missing unless it is present.
func (e *isoExport) require(present bool, field string) {
	if !present {
		e.missing = append(e.missing, field)
	}
}

// iri returns the record's IRI, or "" if it has no absolute one.
func (e *isoExport) iri() string {
	iri, _ := absoluteIRI(e.r.IRI)
	return iri
}

func (e *isoExport) record() *isoNode {
	t, d := &e.terms, &e.terms.Disclosure
	id := cmp.Or(e.r.ID, e.iri())
	e.require(id != "", "record identifier")
	e.require(t.Subject != "", "data subject")
	e.require(d.NoticeURL != "", "privacy notice")
	e.require(d.Language != "", "notice language")
	record := &isoNode{
		ID:            e.iri(),
		Types:         []string{"dpv:ConsentRecord"},
		ConformsTo:    isoLink(isoProfile + "record"),
		Identifier:    id,
		DCTIdentifier: id, // the profile's table asks for one property, and its text for the other
		Subject:       isoLink(t.Subject),
		Process:       e.process(),
		Entities:      e.entities(),
		Events:        e.events(),
	}
	if d.NoticeURL != "" || d.Language != "" {
		record.Notice = &isoNode{ID: d.NoticeURL, Types: []string{"dpv:ConsentNotice"}, Language: d.Language}
	}
	return record
}

// process returns the dpv:Process node: which data is used, why, and by whom.
func (e *isoExport) process() *isoNode {
	t := &e.terms
	e.require(len(t.Purposes) > 0, "purpose")
	e.require(len(t.Categories) > 0, "personal data category")
	e.require(t.Controller != "", "data controller")
	e.require(t.Disclosure.Jurisdiction != "", "jurisdiction")
	operations, _ := t.permittedValues(operationsType)
	p := &isoNode{
		Types:        []string{"dpv:Process"},
		Description:  t.Disclosure.Description,
		Purposes:     isoLinks(t.Purposes),
		Data:         mapEach(t.Categories, isoData),
		Processing:   isoLinks(operations),
		Storage:      e.storage(),
		Controller:   isoLink(t.Controller),
		Recipients:   e.recipients(),
		LegalBasis:   e.legalBasis(),
		Jurisdiction: t.Disclosure.Jurisdiction,
	}
	// The subject withdraws by marking the record. That is also the only right
	// that DCO itself provides; the law of the jurisdiction may give more.
	where := isoLink(podurl.Document(e.iri()))
	e.require(where != nil, "withdrawal method")
	p.Control = &isoNode{Types: []string{"dpv:WithdrawConsent"}, ExercisedAt: where}
	p.Right = &isoNode{Types: []string{"dpv:DataSubjectRight"}, Title: "Right to withdraw consent", ExercisedAt: where}
	e.addLimits(p)
	return p
}

func isoData(c Category) isoNode {
	data := isoNode{ID: string(c), Types: []string{"dpv:PersonalData"}}
	if c.Special() {
		data.Types = append(data.Types, "dpv:SpecialCategoryPersonalData")
	}
	return data
}

// addLimits adds to p, as DCO properties, the limits that the profile has no field
// for. Without them the export would read as wider than the consent.
func (e *isoExport) addLimits(p *isoNode) {
	t := &e.terms
	for _, part := range t.split() {
		node := p
		if t.ResourceModes != nil {
			p.Access = append(p.Access, isoNode{Types: []string{classAccess}})
			node = &p.Access[len(p.Access)-1]
		}
		node.Resources, node.Patterns, node.Modes = isoLinks(part.Resources), part.Patterns, isoLinks(part.Modes.iris())
	}
	if !t.Start.IsZero() || !t.End.IsZero() {
		p.Window = &isoNode{Types: []string{classTime}, Start: isoTime(t.Start), End: isoTime(t.End)}
	}
	p.Conditions = mapEach(t.Conditions, func(c Condition) isoNode {
		return isoNode{Types: []string{c.Type}, Retention: isoPeriod(c.Retention), Permitted: c.Values}
	})
	p.Delegation = isoLink(noDelegation)
	if d := t.Delegation; d.Depth > 0 {
		p.Delegation = &isoNode{Types: []string{classDelegation}, Depth: d.Depth, Delegates: isoLinks(d.Recipients)}
	}
}

// storage returns where the data may be stored, and for how long.
func (e *isoExport) storage() []isoNode {
	var storage []isoNode
	places, _ := e.terms.permittedValues(locationsType)
	locations := mapEach(places, func(place string) isoNode { return isoNode{Types: []string{"dpv:Location"}, Name: place} })
	if len(locations) == 0 && e.terms.isLocalOnly() {
		locations = []isoNode{{ID: "dpv:LocalLocation"}}
	}
	e.require(len(locations) > 0, "storage location")
	if len(locations) > 0 {
		storage = append(storage, isoNode{Types: []string{"dpv:StorageLocation"}, Locations: locations})
	}
	// Conditions are sorted, so the first period is the shortest.
	i := slices.IndexFunc(e.terms.Conditions, func(c Condition) bool { return c.Type == retentionType })
	e.require(i >= 0, "retention period")
	if i >= 0 {
		period := &isoNode{Types: []string{"dpv:TemporalDuration"}, Value: isoPeriod(e.terms.Conditions[i].Retention)}
		storage = append(storage, isoNode{Types: []string{"dpv:StorageDuration"}, Duration: period})
	}
	return storage
}

// recipients returns the controller and everyone that it may pass the consent on
// to.
func (e *isoExport) recipients() []isoNode {
	var ids []string
	if e.terms.Controller != "" {
		ids = append(ids, e.terms.Controller)
	}
	d := e.terms.Delegation
	if d.Depth > 0 && len(d.Recipients) == 0 {
		ids = append(ids, "dpv:ThirdParty")
	}
	return isoLinks(append(ids, d.Recipients...))
}

func (e *isoExport) legalBasis() *isoNode {
	if e.terms.Explicit {
		return isoLink("dpv:ExplicitlyExpressedConsent")
	}
	return isoLink("dpv:ExpressedConsent")
}

// entities describes the subject, the controller and the named recipients.
func (e *isoExport) entities() []isoNode {
	t, d := &e.terms, &e.terms.Disclosure
	entity := func(role, webID, name, contact string) isoNode {
		return isoNode{ID: webID, Types: []string{role}, Identifier: webID, Name: name, Contacts: isoContacts(contact)}
	}
	subject := entity("dpv:DataSubject", t.Subject, d.SubjectName, d.SubjectContact)
	controller := entity("dpv:DataController", t.Controller, d.ControllerName, d.ControllerContact)
	// The profile asks for no contact or address of the subject's.
	e.require(subject.Name != "", "subject name")
	e.require(controller.Name != "", "controller name")
	e.require(len(controller.Contacts) > 0, "controller contact")
	e.require(slices.ContainsFunc(controller.Contacts, func(c isoNode) bool { return c.Address != "" }), "controller postal address")
	entities := []isoNode{subject, controller}
	for _, id := range t.Delegation.Recipients {
		entities = append(entities, entity("dpv:ThirdParty", id, "", ""))
	}
	e.require(len(t.Delegation.Recipients) == 0, "recipient names, contacts and postal addresses")
	return entities
}

// isoContacts reads a contact as [Disclosure] describes it.
func isoContacts(contact string) []isoNode {
	var points []isoNode
	var address []string
	for line := range strings.Lines(contact) {
		line = strings.TrimSpace(line)
		point := isoNode{Types: []string{"schema:ContactPoint"}}
		email, emailErr := mail.ParseAddress(strings.TrimPrefix(line, "mailto:"))
		switch {
		case line == "":
			continue
		case checkWebURL(line) == nil:
			point.URL = line
		case strings.HasPrefix(line, "tel:"):
			point.Telephone = strings.TrimPrefix(line, "tel:")
		case emailErr == nil:
			point.Email = email.Address
		default:
			address = append(address, line)
			continue
		}
		points = append(points, point)
	}
	if address != nil {
		points = append(points, isoNode{Types: []string{"schema:PostalAddress"}, Address: strings.Join(address, ", ")})
	}
	return points
}

// events returns the consent's status history: given, and perhaps withdrawn or replaced. If
// the record is not withdrawn but its status is unknown, or it lacks explicit consent,
// the only event is dpv:ConsentUnknown.
func (e *isoExport) events() []isoNode {
	event := func(status string, at time.Time, duration isoNode) isoNode {
		return isoNode{
			Types: []string{status}, LegalBasis: e.legalBasis(),
			IndicatedBy: isoLink(e.terms.Subject), IndicatedAt: isoTime(at), Duration: &duration,
		}
	}
	duration := isoNode{Types: []string{"dpv:UntilEventDuration"}, Value: &isoValue{"xsd:string", "Withdrawal of consent"}}
	if !e.terms.End.IsZero() {
		duration = isoNode{Types: []string{"dpv:UntilTimeDuration"}, Value: isoTime(e.terms.End)}
	}
	given := event("dpv:ConsentGiven", e.r.Granted, duration)
	e.require(!e.r.Granted.IsZero(), "time of consent")
	switch {
	case e.r.Status == Revoked || !e.r.Withdrawn.IsZero():
		e.require(!e.r.Withdrawn.IsZero(), "time of withdrawal")
		return []isoNode{given, event("dpv:ConsentWithdrawn", e.r.Withdrawn, isoNode{Types: []string{"dpv:EndlessDuration"}})}
	case e.r.Status == Replaced && !e.terms.lacksExplicit(): // the renewal's own record says when
		return []isoNode{given, {Types: []string{"dpv:ConsentInvalidated"}}}
	case e.r.Status != Active:
		e.require(false, "consent status")
		return []isoNode{{Types: []string{"dpv:ConsentUnknown"}}}
	case e.terms.lacksExplicit():
		e.require(false, "explicit consent")
		return []isoNode{{Types: []string{"dpv:ConsentUnknown"}}}
	}
	return []isoNode{given}
}
