package dashboard

import (
	"fmt"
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
	streamGap  = 14
	textSize   = 13.5
	monoWidth  = 6.7 // of a character in an address
	linesInBox = 3
)

func newBox(class string, x, width int, lines []string) box {
	b := box{Class: class, X: x, W: width, Title: strings.Join(lines, ", ")}
	for _, text := range abridge(lines, linesInBox) {
		b.add("", fit(text, width-2*padX))
	}
	return b
}

func (b *box) add(class, text string) {
	b.Lines = append(b.Lines, label{class, text, padX, padY + 13 + len(b.Lines)*lineHeight})
	b.H = 2*padY + len(b.Lines)*lineHeight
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

func (s stream) layer() layer {
	if s.Others > 0 {
		return layer{Class: "stream rest"}
	}
	return layer{Class: fmt.Sprintf("stream hue-%d", s.Who.Hue())}
}

// wide lays the flow out from left to right.
func (f flow) wide() picture {
	const top, placeW, whyX, whyW, appX, appW, onwardX, onwardW = 30, 190, 290, 200, 530, 220, 790, 210
	p := picture{Width: onwardX + onwardW, Captions: []label{
		{Text: "Your data", Y: 14}, {Text: "Why", X: whyX, Y: 14}, {Text: "To whom", X: appX, Y: 14}, {Text: "Passed on to", X: onwardX, Y: 14},
	}}
	places, index := make([]box, len(f.Places)), map[string]int{}
	for i, place := range f.Places {
		places[i], index[place] = newBox("place", 0, placeW, []string{place}), i
	}

	type band struct{ lanes, app, onward []box }
	bands, total := make([]band, len(f.Streams)), -streamGap
	tallest := func(b band) int { return max(height(b.lanes), height(b.app), height(b.onward)) }
	for i, s := range f.Streams {
		bands[i] = band{app: []box{s.box(appX, appW)}, onward: s.onwardBoxes(onwardX, onwardW)}
		for _, l := range s.Lanes {
			bands[i].lanes = append(bands[i].lanes, l.box(whyX, whyW))
		}
		total += tallest(bands[i]) + streamGap
	}
	p.Height = top + max(total, height(places))
	for i := range places {
		places[i].Y = top + (p.Height-top)*(2*i+1)/(2*len(places)) - places[i].H/2
	}

	y := top + (p.Height-top-total)/2
	for i, s := range f.Streams {
		b, l := bands[i], s.layer()
		for _, column := range [][]box{b.lanes, b.app, b.onward} {
			stack(column, y+(tallest(b)-height(column))/2)
			l.Boxes = append(l.Boxes, column...)
		}
		for j, why := range b.lanes {
			for _, place := range s.Lanes[j].Places {
				l.Arrows = append(l.Arrows, curve(places[index[place]], why))
			}
			l.Arrows = append(l.Arrows, curve(why, b.app[0])+rightHead)
		}
		for _, onward := range b.onward {
			l.Arrows = append(l.Arrows, curve(b.app[0], onward)+rightHead)
		}
		p.Layers = append(p.Layers, l)
		y += tallest(b) + streamGap
	}
	p.Layers = append(p.Layers, layer{Boxes: places})
	return p
}

// narrow lays each stream out by itself, from top to bottom, to suit a phone.
func (f flow) narrow() []picture {
	const width, half, drop, indent = 320, 152, 20, 36
	var pictures []picture
	for _, s := range f.Streams {
		l, y := s.layer(), 0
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

// fitAddress never cuts the end of the host, which is the part that says whose it is.
func fitAddress(p party, characters int) string {
	if len(p.Host) < characters {
		return clip(p.Short(), characters)
	}
	return "…" + p.Host[len(p.Host)-characters+1:]
}
