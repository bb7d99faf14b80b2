package webui

// The tones of a banner or a badge, which are also CSS classes.
const (
	ToneGood    = "good"
	ToneNeutral = "neutral"
	ToneCaution = "caution"
	ToneBad     = "bad"
)

// A Banner is the data of the template "banner". Detail is the text of the error behind
// it, if any.
type Banner struct{ Tone, Title, Text, Detail string }

// Tokens are the data of the template "token", which puts them in a form.
type Tokens struct {
	CSRFToken string
	Return    string // see [Host.Return]
}

// A View is the data of one page: a struct that embeds a [Layout].
type View interface{ isView() }

// A Layout is the data of templates/layout.html, which surrounds every page. Only
// Title is set for a visitor who is not logged in.
type Layout struct {
	Title, Tab string
	Subject    Party
	Tokens
	// Zone names the time zone of the page's times.
	Zone         string
	OpenRequests int

	HasTabs, HasHistory, HasAccount, HasLogout bool

	// Notice is about the person's login, and is shown above the page.
	Notice *Banner
	// PollSeconds is how often live.js reloads the page's live parts, or 0 for never.
	PollSeconds int
}

func (Layout) isView() {}
