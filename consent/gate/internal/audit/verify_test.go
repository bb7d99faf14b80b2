package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"testing"
	"time"
)

// sampleLog returns a log of 30 entries, 10 to a file, with a checkpoint after every
// fifth. kept is the last checkpoint.
func sampleLog(tb testing.TB) (dir string, kept []byte) {
	dir = tb.TempDir()
	l := openLog(tb, dir, 0)
	for i := range 6 {
		l.SegmentSize = 1 << 20
		if i == 1 || i == 3 {
			l.SegmentSize = 1
		}
		appendEntries(tb, l, 5)
		must(tb, l.Flush())
	}
	must(tb, l.Close())
	return dir, readLines(tb, segment{dir, 21}.checkpointsPath())[1]
}

func readLines(tb testing.TB, path string) [][]byte {
	data, err := os.ReadFile(path)
	must(tb, err)
	return slices.Collect(bytes.Lines(data))
}

func rewrite(t *testing.T, path string, change func([][]byte) [][]byte) (undo func()) {
	was := bytes.Join(readLines(t, path), nil)
	must(t, os.WriteFile(path, bytes.Join(change(readLines(t, path)), nil), 0o600))
	return func() { must(t, os.WriteFile(path, was, 0o600)) }
}

func wantFault(t *testing.T, what string, err error, sequence uint64) {
	t.Helper()
	if fault, ok := errors.AsType[*Fault](err); !ok || fault.Sequence != sequence {
		t.Errorf("%s: got %v, want a fault at entry %d", what, err, sequence)
	}
}

func TestTheFirstChangedEntryIsFound(t *testing.T) {
	dir, _ := sampleLog(t)
	for sequence := uint64(1); sequence <= 30; sequence++ {
		i := int(sequence-1)%10 + 1
		changes := map[string]func([][]byte) [][]byte{
			"edited": func(l [][]byte) [][]byte {
				l[i] = bytes.Replace(l[i], []byte("false"), []byte("true"), 1)
				return l
			},
			"removed":  func(l [][]byte) [][]byte { return slices.Delete(l, i, i+1) },
			"inserted": func(l [][]byte) [][]byte { return slices.Insert(l, i, l[i-1]) },
		}
		if i < 10 {
			changes["reordered"] = func(l [][]byte) [][]byte {
				l[i], l[i+1] = l[i+1], l[i]
				return l
			}
		}
		for what, change := range changes {
			undo := rewrite(t, segment{dir, sequence - uint64(i) + 1}.entriesPath(), change)
			_, err := Verify(dir, keys, nil)
			wantFault(t, what, err, sequence)
			if sequence > 20 { // and the log does not carry on over it
				_, err = Open(Options{Dir: dir, Key: testKey, Now: time.Now})
				wantFault(t, "opening when "+what, err, sequence)
			}
			undo()
		}
	}
	wantReport(t, dir, Report{First: 1, Last: 30, Signed: 30})
}

func TestMakingTheHashesAgainDoesNotHideAnEdit(t *testing.T) {
	dir, kept := sampleLog(t)
	last := segment{dir, 21}
	rewrite(t, last.entriesPath(), func(l [][]byte) [][]byte {
		h, _, err := cutHeader(l[0])
		must(t, err)
		for i := 1; i < len(l); i++ {
			var e Entry
			must(t, json.Unmarshal(l[i], &e))
			e.Allowed = e.Sequence == 28
			l[i], h, err = h.encodeNext(e)
			must(t, err)
		}
		return l
	})
	_, err := Verify(dir, keys, nil)
	wantFault(t, "with the checkpoints", err, 26)

	rewrite(t, last.checkpointsPath(), func(l [][]byte) [][]byte { return l[:1] })
	wantReport(t, dir, Report{First: 1, Last: 30, Signed: 25})
	_, err = Verify(dir, keys, kept)
	wantFault(t, "with a kept checkpoint", err, 26)
}

func TestTruncationIsFoundGivenACheckpoint(t *testing.T) {
	dir, kept := sampleLog(t)
	last := segment{dir, 21}
	must(t, os.Remove(last.entriesPath()))
	_, err := Verify(dir, keys, nil)
	wantFault(t, "the last file", err, 21)
	_, err = Open(Options{Dir: dir, Key: testKey, Now: time.Now})
	wantFault(t, "opening without the last file", err, 21)

	must(t, os.Remove(last.checkpointsPath()))
	wantReport(t, dir, Report{First: 1, Last: 20, Signed: 20})
	_, err = Verify(dir, keys, slices.Concat([]byte("\ufeff"), bytes.TrimSpace(kept), []byte("\r\n\r\n")))
	wantFault(t, "its checkpoints too", err, 21)
	_, err = Verify(t.TempDir(), keys, kept)
	wantFault(t, "everything", err, 1)

	if _, err := Verify(dir, keys, bytes.Replace(kept, []byte(":30"), []byte(":20"), 1)); err == nil {
		t.Error("an edited checkpoint was accepted")
	}
}

func TestMissingFilesAreFoundUnlessArchived(t *testing.T) {
	dir, _ := sampleLog(t)
	undo := rewrite(t, segment{dir, 11}.checkpointsPath(), func([][]byte) [][]byte { return nil })
	_, err := Verify(dir, keys, nil)
	wantFault(t, "the checkpoints of a full file", err, 11)
	undo()

	must(t, os.Remove(segment{dir, 11}.entriesPath()))
	_, err = Verify(dir, keys, nil)
	wantFault(t, "a file in the middle", err, 11)
	must(t, os.Remove(segment{dir, 1}.entriesPath()))
	_, err = Verify(dir, keys, nil)
	wantFault(t, "the first files", err, 1)

	archived := bytes.Join(readLines(t, segment{dir, 11}.checkpointsPath()), nil)
	if got, err := Verify(dir, keys, archived); err != nil || got != (Report{First: 21, Last: 30, Signed: 30}) {
		t.Errorf("after archiving, verifying gives %+v, %v", got, err)
	}
}

func TestALogOfTheFirstFormatVerifies(t *testing.T) {
	wantReport(t, "testdata/v1", Report{First: 1, Last: 3, Signed: 3})
}

func FuzzNoOtherFileVerifiesAsSigned(f *testing.F) {
	frozen := segment{"testdata/v1", 1}
	entries, checkpoints := bytes.Join(readLines(f, frozen.entriesPath()), nil), bytes.Join(readLines(f, frozen.checkpointsPath()), nil)
	f.Add(entries, checkpoints)
	f.Add(entries[:len(entries)/2], []byte("{}\n"))
	f.Fuzz(func(t *testing.T, data, signed []byte) {
		s := segment{t.TempDir(), 1}
		must(t, errors.Join(os.WriteFile(s.entriesPath(), data, 0o600), os.WriteFile(s.checkpointsPath(), signed, 0o600)))
		if report, err := Verify(s.dir, keys, nil); err == nil && report.Signed > 0 && !bytes.HasPrefix(data, entries) {
			t.Errorf("%q verifies as %+v", data, report)
		}
	})
}
