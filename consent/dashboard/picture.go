package dashboard

import (
	"fmt"
	"slices"
	"strings"
)

// This file lays out a dataFlow for templates/picture.html:
//
//  1. Each data label, purpose group, application and onward recipient becomes a
//     box. SVG does not wrap text, so textfit.go makes it fit.
//  2. widePicture puts the boxes in four columns, with an appRow for each
//     application, and joins them with arrows. These point at whoever may read, and
//     at the data if it may be added to or changed.
//  3. narrowPictures draws each application by itself, from top to bottom. The
//     style sheet shows these in place of the wide picture on a small screen.

// A picture is one SVG image. Lengths are in SVG units, about a pixel each.
type picture struct {
	Width, Height int
	Captions      []label
	Layers        []layer
}

// A layer is the boxes and arrows that are drawn in one colour.
type layer struct {
	Class  string
	Arrows []string // SVG path data
	Boxes  []box
}

// A box is a rectangle with lines of text. The positions of Lines are relative to
// the box, and text that overflows it is clipped.
type box struct {
	Class      string
	X, Y, W, H int
	Title      string
	Lines      []label
}

type label struct {
	Class, Text string
	X, Y        int
	Width       int // at which the text is drawn, in a box
}

const (
	lineHeight      = 18
	padX, padY      = 12, 9
	boxGap          = 8
	appGap          = 20
	linesInBox      = 3
	maxSharedArrows = 12 // from the shared data boxes to the purpose boxes
)

// newBox returns a box as tall as its text needs. A single long line is wrapped, and
// lines beyond linesInBox are abridged. The caller sets Y.
func newBox(class string, x, width int, lines []string) box {
	b := box{Class: class, X: x, W: width, Title: strings.Join(lines, ", ")}
	if len(lines) == 1 {
		lines = wrapOnce(lines[0], width-2*padX)
	}
	for _, text := range abridge(lines, linesInBox) {
		b.addLine(plainText, text)
	}
	return b
}

// addLine adds a line of text, truncated to the width of the box.
func (b *box) addLine(style textStyle, text string) {
	text = style.fit(text, b.W-2*padX)
	b.Lines = append(b.Lines, label{style.class, text, padX, padY + 13 + len(b.Lines)*lineHeight, int(style.width(text))})
	b.H = 2*padY + len(b.Lines)*lineHeight
}

// growTo makes the box at least height tall, and keeps its text centred.
func (b *box) growTo(height int) {
	extra := max(0, height-b.H)
	for i := range b.Lines {
		b.Lines[i].Y += extra / 2
	}
	b.H += extra
}

func (b box) centerY() int { return b.Y + b.H/2 }

// partyBox returns a box with a party's name, if it has one, above its WebID.
func partyBox(class string, x, width int, p party) box {
	b := box{Class: class, X: x, W: width, Title: p.Scheme + p.Host + p.Path}
	if p.Name != "" {
		b.addLine(nameText, p.Name)
	}
	b.addLine(addressText, fitAddress(p, int(float64(width-2*padX)/addressText.runeWidth('x'))))
	return b
}

func (app appFlow) box(x, width int) box {
	if app.OtherApps > 0 {
		return newBox("app", x, width, []string{pluralize(app.OtherApps, "other application")})
	}
	return partyBox("app", x, width, app.Who)
}

func (app appFlow) onwardBoxes(x, width int) []box {
	var boxes []box
	for _, r := range app.Onward {
		b := partyBox("onward", x, width, r.Who)
		for _, name := range abridge(r.DataLabels, 2) {
			b.addLine(noteText, name)
		}
		if r.Via.ID != app.Who.ID {
			b.addLine(noteText, "from "+r.Via.Title())
		}
		boxes = append(boxes, b)
	}
	if app.MoreOnward > 0 {
		boxes = append(boxes, newBox("onward", x, width, []string{pluralize(app.MoreOnward, "other recipient")}))
	}
	return boxes
}

// onwardDirection returns the direction for onwardBoxes[i].
func (app appFlow) onwardDirection(i int) direction {
	if i < len(app.Onward) {
		return app.Onward[i].direction
	}
	return app.moreOnwardDirection
}

func (g purposeGroup) box(x, width int) box {
	b := newBox("why", x, width, g.Purposes)
	if g.In {
		b.addLine(noteText, g.Flow())
	}
	if g.Varies != "" {
		b.addLine(noteText, g.Varies)
	}
	return b
}

// layers returns an empty layer for each of f.Apps. Each has the application's own
// colour, or the next free one if that is taken.
func (f dataFlow) layers() []layer {
	layers, taken := make([]layer, len(f.Apps)), map[uint32]bool{}
	for i, app := range f.Apps {
		hue := app.Who.Hue()
		for taken[hue] && len(taken) < hueCount {
			hue = (hue + 1) % hueCount
		}
		taken[hue] = true
		layers[i].Class = fmt.Sprintf("stream hue-%d", hue)
		if app.OtherApps > 0 {
			layers[i].Class = "stream rest"
		}
	}
	return layers
}

// hasTooManyArrows reports whether one shared box for each data label would need
// more than maxSharedArrows arrows. Each purpose group then gets its own data box.
func (f dataFlow) hasTooManyArrows() bool {
	arrows := 0
	for _, app := range f.Apps {
		for _, group := range app.PurposeGroups {
			arrows += len(group.DataLabels)
		}
	}
	return arrows > maxSharedArrows
}

// The columns of the wide picture.
const (
	dataW              = 190
	purposeX, purposeW = 290, 200
	appX, appW         = 530, 220
	onwardX, onwardW   = 790, 210
	captionHeight      = 30
)

// An appRow is one application's boxes in the wide picture, column by column. data
// is empty if the data boxes are shared, and otherwise has one box for each of
// purposes.
type appRow struct{ data, purposes, app, onward []box }

func newAppRow(app appFlow, ownDataBoxes bool) appRow {
	row := appRow{app: []box{app.box(appX, appW)}, onward: app.onwardBoxes(onwardX, onwardW)}
	for _, group := range app.PurposeGroups {
		purposes := group.box(purposeX, purposeW)
		if ownDataBoxes {
			data := newBox("place", 0, purposeX-40, group.DataLabels)
			purposes.growTo(data.H)
			data.growTo(purposes.H)
			row.data = append(row.data, data)
		}
		row.purposes = append(row.purposes, purposes)
	}
	if row.onward == nil {
		row.onward = []box{newBox("nobody", onwardX, onwardW, []string{"Nobody"})}
	}
	return row
}

func (r appRow) height() int {
	return max(columnHeight(r.purposes), columnHeight(r.app), columnHeight(r.onward))
}

// widePicture lays the flow out from left to right.
func (f dataFlow) widePicture() picture {
	p := picture{Width: onwardX + onwardW, Layers: f.layers(), Captions: []label{
		{Text: "Your data", Y: 14}, {Text: "Why", X: purposeX, Y: 14}, {Text: "Who", X: appX, Y: 14}, {Text: "Passed on to", X: onwardX, Y: 14},
	}}
	ownDataBoxes := f.hasTooManyArrows()
	rows, rowsHeight := make([]appRow, len(f.Apps)), -appGap
	for i, app := range f.Apps {
		rows[i] = newAppRow(app, ownDataBoxes)
		rowsHeight += rows[i].height() + appGap
	}
	var sharedData []box
	if !ownDataBoxes {
		for _, name := range f.DataLabels {
			sharedData = append(sharedData, newBox("place", 0, dataW, []string{name}))
		}
	}
	p.Height = captionHeight + max(rowsHeight, columnHeight(sharedData))

	// Spread the shared data boxes evenly down the first column.
	y, spare := captionHeight, p.Height-captionHeight-columnHeight(sharedData)
	for i := range sharedData {
		sharedData[i].Y = y + spare*(2*i+1)/(2*len(sharedData))
		y += sharedData[i].H + boxGap
	}

	// Centre the rows beside them, and draw the arrows.
	y = captionHeight + (p.Height-captionHeight-rowsHeight)/2
	for i, app := range f.Apps {
		row, l := rows[i], &p.Layers[i]
		for _, column := range [][]box{row.data, row.purposes, row.app, row.onward} {
			stackBoxes(column, y+(row.height()-columnHeight(column))/2)
			l.Boxes = append(l.Boxes, column...)
		}
		for j, purposes := range row.purposes {
			group := app.PurposeGroups[j]
			if ownDataBoxes {
				l.Arrows = append(l.Arrows, arrowBetween(row.data[j], purposes, direction{In: group.In}))
			} else {
				for _, name := range group.DataLabels {
					l.Arrows = append(l.Arrows, arrowBetween(sharedData[slices.Index(f.DataLabels, name)], purposes, direction{In: group.In}))
				}
			}
			l.Arrows = append(l.Arrows, arrowBetween(purposes, row.app[0], group.direction))
		}
		if app.Onward != nil {
			for j, onward := range row.onward {
				l.Arrows = append(l.Arrows, arrowBetween(row.app[0], onward, app.onwardDirection(j)))
			}
		}
		y += row.height() + appGap
	}
	p.Layers = append(p.Layers, layer{Boxes: sharedData})
	return p
}

// narrowPictures draws each application by itself, from top to bottom, to suit a
// phone.
func (f dataFlow) narrowPictures() []picture {
	const width, half, arrowLength, indent = 320, 152, 20, 36
	var pictures []picture
	for n, l := range f.layers() {
		flow, y := f.Apps[n], 0
		for i, group := range flow.PurposeGroups {
			data, purposes := newBox("place", 0, half-8, group.DataLabels), group.box(width-half-12, half+12)
			rowHeight := max(data.H, purposes.H)
			data.Y, purposes.Y = y+(rowHeight-data.H)/2, y+(rowHeight-purposes.H)/2
			l.Arrows = append(l.Arrows, arrowBetween(data, purposes, direction{In: group.In}))
			if i == 0 { // start Arrows[1], which runs down to the application behind the other groups
				l.Arrows = append(l.Arrows, fmt.Sprintf("M%d %d", purposes.X+purposes.W/2, purposes.centerY()))
			}
			l.Boxes, y = append(l.Boxes, data, purposes), y+rowHeight+boxGap
		}
		app := flow.box(0, width)
		app.Y = y - boxGap + arrowLength
		l.Arrows[1] += fmt.Sprintf("V%d", app.Y-1)
		if slices.ContainsFunc(flow.PurposeGroups, func(g purposeGroup) bool { return g.Out }) {
			l.Arrows[1] += arrowheadDown
		}
		onward := flow.onwardBoxes(indent, width-indent)
		stackBoxes(onward, app.Y+app.H+boxGap)
		for i, b := range onward {
			arrow, way := fmt.Sprintf("M14 %dV%dq0 8 8 8H%d", app.Y+app.H, b.centerY()-8, indent-1), flow.onwardDirection(i)
			if way.Out {
				arrow += arrowheadRight
			}
			if way.In {
				arrow += fmt.Sprintf("M14 %d", app.Y+app.H) + arrowheadUp
			}
			l.Arrows = append(l.Arrows, arrow)
		}
		l.Boxes = append(append(l.Boxes, app), onward...)
		last := l.Boxes[len(l.Boxes)-1]
		pictures = append(pictures, picture{Width: width, Height: last.Y + last.H, Layers: []layer{l}})
	}
	return pictures
}

// SVG path data that adds an arrowhead at the end of a path.
const (
	arrowheadRight, arrowheadLeft = "m-6 -4l5 4l-5 4", "m8 -5l-7 5l7 5"
	arrowheadDown, arrowheadUp    = "m-4 -6l4 5l4 -5", "m-4 6l4 -5l4 5"
)

// arrowBetween returns SVG path data for a curve from the right side of one box to
// the left side of another. It has a head on the right if data flows out, and on the
// left if data flows in.
func arrowBetween(from, to box, way direction) string {
	x1, x2 := from.X+from.W, to.X
	arrow := fmt.Sprintf("M%d %dC%d %d %[3]d %[5]d %d %[5]d", x1, from.centerY(), (x1+x2)/2, from.centerY(), to.centerY(), x2)
	if way.Out {
		arrow += arrowheadRight
	}
	if way.In {
		arrow += fmt.Sprintf("M%d %d", x1, from.centerY()) + arrowheadLeft
	}
	return arrow
}

func columnHeight(column []box) int {
	total := -boxGap
	for _, b := range column {
		total += b.H + boxGap
	}
	return total
}

// stackBoxes positions the boxes one below the other, starting at y.
func stackBoxes(column []box, y int) {
	for i := range column {
		column[i].Y = y
		y += column[i].H + boxGap
	}
}
