package dashboard

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A picture is a flow laid out for SVG. Lengths are in its own units, about a pixel each.
type picture struct {
	Width, Height int
	Captions      []label
	Layers        []layer
}

// A layer is drawn in one colour.
type layer struct {
	Class  string
	Arrows []string // path data
	Boxes  []box
}

// A box clips its lines, whose positions are relative to it.
type box struct {
	Class      string
	X, Y, W, H int
	Title      string
	Lines      []label
}

type label struct {
	Class, Text string
	X, Y        int
}

const (
	lineHeight = 18
	padX, padY = 12, 9
	boxGap     = 8
	streamGap  = 20
	textSize   = 13.5
	monoWidth  = 6.7 // of a character in an address
	linesInBox = 3
	maxLines   = 12 // between shared places and lanes
)

func newBox(class string, x, width int, lines []string) box {
	b := box{Class: class, X: x, W: width, Title: strings.Join(lines, ", ")}
	if len(lines) == 1 {
		lines = wrap(lines[0], width-2*padX)
	}
	for _, text := range abridge(lines, linesInBox) {
		b.add("", fit(text, width-2*padX))
	}
	return b
}

func (b *box) add(class, text string) {
	b.Lines = append(b.Lines, label{class, text, padX, padY + 13 + len(b.Lines)*lineHeight})
	b.H = 2*padY + len(b.Lines)*lineHeight
}

// grow makes the box at least so tall, and keeps its lines in the middle.
func (b *box) grow(height int) {
	extra := max(0, height-b.H)
	for i := range b.Lines {
		b.Lines[i].Y += extra / 2
	}
	b.H += extra
}

func (b box) middle() int { return b.Y + b.H/2 }

func partyBox(class string, x, width int, p party) box {
	b := box{Class: class, X: x, W: width, Title: p.Scheme + p.Host + p.Rest}
	if p.Name != "" {
		b.add("name", fit(p.Name, (width-2*padX)*94/100))
	}
	b.add("address", fitAddress(p, int(float64(width-2*padX)/monoWidth)))
	return b
}

func (s stream) box(x, width int) box {
	if s.Others > 0 {
		return newBox("app", x, width, []string{count(s.Others, "other application")})
	}
	return partyBox("app", x, width, s.Who)
}

func (s stream) onwardBoxes(x, width int) []box {
	var boxes []box
	for _, r := range s.Onward {
		b := partyBox("onward", x, width, r.Who)
		for _, place := range abridge(r.Places, 2) {
			b.add("note", fit(place, width-2*padX))
		}
		if r.Via.ID != s.Who.ID {
			b.add("note", fit("from "+r.Via.Title(), width-2*padX))
		}
		boxes = append(boxes, b)
	}
	if s.MoreOnward > 0 {
		boxes = append(boxes, newBox("onward", x, width, []string{count(s.MoreOnward, "other recipient")}))
	}
	return boxes
}

func (l lane) box(x, width int) box {
	b := newBox("why", x, width, l.Purposes)
	if l.Mixed {
		b.add("note", "varies by consent")
	}
	return b
}

// layers returns an empty layer for each stream: in the application's own colour,
// unless another has taken it.
func (f flow) layers() []layer {
	layers, taken := make([]layer, len(f.Streams)), map[uint32]bool{}
	for i, s := range f.Streams {
		hue := s.Who.Hue()
		for taken[hue] && len(taken) < hues {
			hue = (hue + 1) % hues
		}
		if layers[i].Class, taken[hue] = fmt.Sprintf("stream hue-%d", hue), true; s.Others > 0 {
			layers[i].Class = "stream rest"
		}
	}
	return layers
}

// tangled reports whether lines from shared places would be too many to follow.
func (f flow) tangled() bool {
	lines := 0
	for _, s := range f.Streams {
		for _, l := range s.Lanes {
			lines += len(l.Places)
		}
	}
	return lines > maxLines
}

// The columns of the wide picture.
const (
	placeW           = 190
	whyX, whyW       = 290, 200
	appX, appW       = 530, 220
	onwardX, onwardW = 790, 210
	captionHeight    = 30
)

// A band is the boxes of one stream in the wide picture. It has places only if
// they are not shared, and then one for each lane.
type band struct{ places, lanes, app, onward []box }

func newBand(s stream, ownPlaces bool) band {
	b := band{app: []box{s.box(appX, appW)}, onward: s.onwardBoxes(onwardX, onwardW)}
	for _, l := range s.Lanes {
		why := l.box(whyX, whyW)
		if ownPlaces {
			places := newBox("place", 0, whyX-40, l.Places)
			why.grow(places.H)
			places.grow(why.H)
			b.places = append(b.places, places)
		}
		b.lanes = append(b.lanes, why)
	}
	if b.onward == nil {
		b.onward = []box{newBox("nobody", onwardX, onwardW, []string{"Nobody"})}
	}
	return b
}

func (b band) height() int { return max(height(b.lanes), height(b.app), height(b.onward)) }

// wide lays the flow out from left to right.
func (f flow) wide() picture {
	p := picture{Width: onwardX + onwardW, Layers: f.layers(), Captions: []label{
		{Text: "Your data", Y: 14}, {Text: "Why", X: whyX, Y: 14}, {Text: "To whom", X: appX, Y: 14}, {Text: "Passed on to", X: onwardX, Y: 14},
	}}
	tangled := f.tangled()
	bands, total := make([]band, len(f.Streams)), -streamGap
	for i, s := range f.Streams {
		bands[i] = newBand(s, tangled)
		total += bands[i].height() + streamGap
	}
	var shared []box
	if !tangled {
		for _, place := range f.Places {
			shared = append(shared, newBox("place", 0, placeW, []string{place}))
		}
	}
	p.Height = captionHeight + max(total, height(shared))
	y, spare := captionHeight, p.Height-captionHeight-height(shared)
	for i := range shared {
		shared[i].Y = y + spare*(2*i+1)/(2*len(shared))
		y += shared[i].H + boxGap
	}

	y = captionHeight + (p.Height-captionHeight-total)/2
	for i, s := range f.Streams {
		b, l := bands[i], &p.Layers[i]
		for _, column := range [][]box{b.places, b.lanes, b.app, b.onward} {
			stack(column, y+(b.height()-height(column))/2)
			l.Boxes = append(l.Boxes, column...)
		}
		for j, why := range b.lanes {
			if tangled {
				l.Arrows = append(l.Arrows, curve(b.places[j], why))
			} else {
				for _, place := range s.Lanes[j].Places {
					l.Arrows = append(l.Arrows, curve(shared[slices.Index(f.Places, place)], why))
				}
			}
			l.Arrows = append(l.Arrows, curve(why, b.app[0])+rightHead)
		}
		if s.Onward != nil {
			for _, onward := range b.onward {
				l.Arrows = append(l.Arrows, curve(b.app[0], onward)+rightHead)
			}
		}
		y += b.height() + streamGap
	}
	p.Layers = append(p.Layers, layer{Boxes: shared})
	return p
}

// narrow lays each stream out by itself, from top to bottom, to suit a phone.
func (f flow) narrow() []picture {
	const width, half, drop, indent = 320, 152, 20, 36
	var pictures []picture
	for n, l := range f.layers() {
		s, y := f.Streams[n], 0
		for i, lane := range s.Lanes {
			places, why := newBox("place", 0, half-8, lane.Places), lane.box(width-half-12, half+12)
			tall := max(places.H, why.H)
			places.Y, why.Y = y+(tall-places.H)/2, y+(tall-why.H)/2
			l.Arrows = append(l.Arrows, curve(places, why))
			if i == 0 { // the line passes behind the other lanes
				l.Arrows = append(l.Arrows, fmt.Sprintf("M%d %d", why.X+why.W/2, why.middle()))
			}
			l.Boxes, y = append(l.Boxes, places, why), y+tall+boxGap
		}
		app := s.box(0, width)
		app.Y = y - boxGap + drop
		l.Arrows[1] += fmt.Sprintf("V%d", app.Y-1) + downHead
		onward := s.onwardBoxes(indent, width-indent)
		stack(onward, app.Y+app.H+boxGap)
		for _, b := range onward {
			l.Arrows = append(l.Arrows, fmt.Sprintf("M14 %dV%dq0 8 8 8H%d", app.Y+app.H, b.middle()-8, indent-1)+rightHead)
		}
		l.Boxes = append(append(l.Boxes, app), onward...)
		last := l.Boxes[len(l.Boxes)-1]
		pictures = append(pictures, picture{Width: width, Height: last.Y + last.H, Layers: []layer{l}})
	}
	return pictures
}

const rightHead, downHead = "m-6 -4l5 4l-5 4", "m-4 -6l4 5l4 -5"

func curve(from, to box) string {
	x1, x2 := from.X+from.W, to.X
	return fmt.Sprintf("M%d %dC%d %d %[3]d %[5]d %d %[5]d", x1, from.middle(), (x1+x2)/2, from.middle(), to.middle(), x2)
}

func height(column []box) int {
	total := -boxGap
	for _, b := range column {
		total += b.H + boxGap
	}
	return total
}

func stack(column []box, y int) {
	for i := range column {
		column[i].Y = y
		y += column[i].H + boxGap
	}
}

// fit shortens a text to a width. SVG does not wrap, and the font is the
// browser's, so the widths of characters are estimates.
func fit(text string, width int) string {
	used, cut := 0.0, 0
	for i, r := range text {
		if (used+1)*textSize <= float64(width) {
			cut = i
		}
		switch {
		case strings.ContainsRune("ijltfrI /.,:()-'*", r):
			used += 0.3
		case r > unicode.MaxLatin1 && !unicode.In(r, unicode.Latin, unicode.Greek, unicode.Cyrillic), strings.ContainsRune("mwMW", r):
			used += 0.92
		case unicode.IsUpper(r):
			used += 0.7
		default:
			used += 0.56
		}
		if used*textSize > float64(width) {
			return text[:cut] + "…"
		}
	}
	return text
}

// wrap breaks a text that is too wide once, after a space or a slash.
func wrap(text string, width int) []string {
	if first := fit(text, width); first != text {
		if i := strings.LastIndexAny(first, " /"); i > 0 {
			return []string{text[:i+1], text[i+1:]}
		}
	}
	return []string{text}
}

// fitAddress never cuts the end of the host, which is the part that says whose it is.
func fitAddress(p party, characters int) string {
	if len(p.Host) < characters {
		return clip(p.Short(), characters)
	}
	return "…" + p.Host[len(p.Host)-characters+1:]
}
