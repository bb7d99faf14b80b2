package dashboard

import "github.com/solid-dco/dco/consent/internal/webui"

// Short names for the parts of webui that nearly every page uses.

type party = webui.Party

const (
	toneGood    = webui.ToneGood
	toneNeutral = webui.ToneNeutral
	toneCaution = webui.ToneCaution
	toneBad     = webui.ToneBad

	hueCount      = webui.HueCount
	maxNameLength = webui.MaxNameLength
	maxLineLength = webui.MaxLineLength
	maxTextLines  = webui.MaxTextLines
)

var (
	newParty       = webui.NewParty
	sanitize       = webui.Sanitize
	sanitizeDetail = webui.SanitizeDetail
	sanitizeLines  = webui.SanitizeLines
	truncate       = webui.Truncate
	escapeToASCII  = webui.EscapeToASCII
	isAlphanumeric = webui.IsAlphanumeric
	isJoiner       = webui.IsJoiner
)
