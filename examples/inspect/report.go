package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// What is known of a receipt's signature.
const (
	signatureVerified   = "verified"
	signatureUnverified = "unverified"
	signatureFailed     = "failed"
)

// A report is the output. Nothing in it depends on the file's syntax or encoding.
type report struct {
	Kind        string            `json:"kind"`
	Signature   string            `json:"signature,omitempty"`
	Key         string            `json:"key,omitempty"`
	ID          string            `json:"id,omitempty"`
	Request     string            `json:"request,omitempty"`
	Record      string            `json:"record,omitempty"`
	Replaces    string            `json:"replaces,omitempty"`
	Status      vocab.Status      `json:"status,omitempty"`
	Issued      time.Time         `json:"issued,omitzero"`
	Granted     time.Time         `json:"granted,omitzero"`
	Withdrawn   time.Time         `json:"withdrawn,omitzero"`
	DelegatedBy string            `json:"delegatedBy,omitempty"`
	Terms       termsReport       `json:"terms"`
	Fields      map[string]string `json:"fields,omitempty"`
	Parent      *report           `json:"parent,omitempty"`
	Decision    string            `json:"decision,omitempty"`
	Reason      vocab.Reason      `json:"reason,omitempty"`
	Detail      string            `json:"detail,omitempty"`

	refusal error // the denial, or why the signature failed
}

type termsReport struct {
	Subject    string `json:"subject"`
	Controller string `json:"controller"`
	accessReport
	// ResourceAccess takes the place of accessReport if resources have different modes.
	ResourceAccess []accessReport `json:"resourceAccess,omitempty"`

	Purposes   []vocab.Purpose   `json:"purposes,omitempty"`
	Start      time.Time         `json:"start,omitzero"`
	End        time.Time         `json:"end,omitzero"`
	Conditions []conditionReport `json:"conditions,omitempty"`
	Delegation delegationReport  `json:"delegation"`
	Categories []vocab.Category  `json:"categories,omitempty"`
	Explicit   bool              `json:"explicit,omitempty"`
	Disclosure disclosureReport  `json:"disclosure,omitzero"`
}

type accessReport struct {
	Resources []string `json:"resources,omitempty"`
	Patterns  []string `json:"patterns,omitempty"`
	Modes     []string `json:"modes,omitempty"`
}

type conditionReport struct {
	Type      string   `json:"type"`
	Retention string   `json:"retention,omitempty"`
	Values    []string `json:"values,omitempty"`
}

type delegationReport struct {
	Depth      int      `json:"depth"`
	Recipients []string `json:"recipients,omitempty"`
}

type disclosureReport struct {
	ControllerName    string `json:"controllerName,omitempty"`
	ControllerContact string `json:"controllerContact,omitempty"`
	SubjectName       string `json:"subjectName,omitempty"`
	SubjectContact    string `json:"subjectContact,omitempty"`
	Description       string `json:"description,omitempty"`
	NoticeURL         string `json:"privacyNotice,omitempty"`
	Language          string `json:"language,omitempty"`
	Jurisdiction      string `json:"jurisdiction,omitempty"`
}

func recordReport(r *vocab.Record) *report {
	return &report{
		Kind: "record", ID: r.ID, Request: r.Request, Status: cmp.Or(r.Status, "missing"),
		Granted: r.Granted, Withdrawn: r.Withdrawn, Terms: newTermsReport(r.Terms),
	}
}

func receiptReport(r *receipt.Receipt, signature string) *report {
	if r == nil {
		return nil
	}
	return &report{
		Kind: "receipt", Signature: signature, Key: r.KeyID, ID: r.ID, Request: r.Request, Record: r.Record,
		Issued: r.Issued.UTC(), Replaces: r.Replaces, DelegatedBy: r.DelegatedBy, Terms: newTermsReport(r.Terms), Fields: r.Fields,
		Parent: receiptReport(r.Parent, signature),
	}
}

// newTermsReport takes normalised terms, whose sets are sorted and times in UTC.
func newTermsReport(t vocab.Terms) termsReport {
	out := termsReport{
		Subject: t.Subject, Controller: t.Controller, Purposes: t.Purposes, Start: t.Start, End: t.End,
		Delegation: delegationReport(t.Delegation), Categories: t.Categories, Explicit: t.Explicit,
		Disclosure: disclosureReport(t.Disclosure),
	}
	for _, part := range t.Split() {
		access := accessReport{part.Resources, part.Patterns, strings.Split(part.Modes.String(), "+")}
		if t.ResourceModes != nil {
			out.ResourceAccess = append(out.ResourceAccess, access)
		} else {
			out.accessReport = access
		}
	}
	for _, c := range t.Conditions {
		condition := conditionReport{Type: c.Type, Values: c.Values}
		if c.Retention != 0 {
			condition.Retention = formatDuration(c.Retention)
		}
		out.Conditions = append(out.Conditions, condition)
	}
	return out
}
