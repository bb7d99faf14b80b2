package audit

import (
	"bufio"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

var (
	testKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	keys    = []crypto.PublicKey{testKey.Public()}
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func openLog(tb testing.TB, dir string, segmentSize int64) *Log {
	tb.Helper()
	l, err := Open(Options{Dir: dir, Key: testKey, Now: time.Now, SegmentSize: segmentSize})
	must(tb, err)
	tb.Cleanup(func() { _ = l.Close() })
	return l
}

func appendEntries(tb testing.TB, l *Log, n int) {
	tb.Helper()
	for range n {
		must(tb, l.Append(Entry{Agent: "https://app.example/#me", Method: "GET", Resource: "https://pod.example/a", Reason: "purpose"}))
	}
}

func wantReport(t *testing.T, dir string, want Report) {
	t.Helper()
	if got, err := Verify(dir, keys, nil); got != want || err != nil {
		t.Errorf("verifying gives %+v, %v, want %+v", got, err, want)
	}
}

func appendTo(t *testing.T, path, text string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, append(data, text...), 0o600))
}

func TestTheLogRotatesAndVerifiesWhileItIsWritten(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, 2000)
	for range 5 {
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() { appendEntries(t, l, 25) })
		}
		writers.Go(func() { must(t, l.Flush()) })
		if _, err := Verify(dir, keys, nil); err != nil {
			t.Error(err)
		}
		writers.Wait()
		must(t, l.Flush())
	}
	must(t, l.Close())
	wantReport(t, dir, Report{First: 1, Last: 500, Signed: 500})
	if all, _ := listSegments(dir, segmentSuffix); len(all) < 6 {
		t.Errorf("the log has %d files, want at least 6", len(all))
	}
	if err := l.Append(Entry{}); !errors.Is(err, ErrClosed) {
		t.Errorf("appending after Close gives %v", err)
	}
}

func TestTheLogSurvivesSIGKILL(t *testing.T) {
	if dir := os.Getenv("AUDIT_CHILD"); dir != "" {
		l := openLog(t, dir, 20000)
		go func() {
			for l.Flush() == nil {
				time.Sleep(time.Millisecond)
			}
		}()
		for {
			appendEntries(t, l, 1)
			fmt.Println(l.head.sequence)
		}
	}
	dir := t.TempDir()
	for round := range 4 {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), "AUDIT_CHILD="+dir)
		out, err := child.StdoutPipe()
		must(t, err)
		must(t, child.Start())
		var acknowledged uint64
		for n, lines := 0, bufio.NewScanner(out); lines.Scan(); n++ {
			acknowledged, err = strconv.ParseUint(lines.Text(), 10, 64)
			must(t, err)
			if n == 300+137*round {
				must(t, child.Process.Kill())
			}
		}
		_ = child.Wait() // it was killed
		if report, err := Verify(dir, keys, nil); err != nil || report.Last < acknowledged || acknowledged < 300 {
			t.Fatalf("after %d entries and a kill, verifying gives %+v, %v", acknowledged, report, err)
		}
	}
}

func TestWhatAPowerLossDamagedIsSetAside(t *testing.T) {
	for _, damage := range []string{`{"sequence":4,"ti`, "\x00\x00\x00\x00\n{\"sequence\":9}\n"} {
		dir := t.TempDir()
		l := openLog(t, dir, 0)
		appendEntries(t, l, 3)
		must(t, l.Close())
		appendTo(t, segment{dir, 1}.entriesPath(), damage)
		appendTo(t, segment{dir, 1}.checkpointsPath(), `{"checkpoint":`)

		l = openLog(t, dir, 0)
		appendEntries(t, l, 1)
		must(t, l.Close())
		wantReport(t, dir, Report{First: 1, Last: 4, Signed: 4})
		torn, _ := filepath.Glob(filepath.Join(dir, "*.torn"))
		if len(torn) != 1 {
			t.Fatalf("set aside: %q", torn)
		}
		if kept, _ := os.ReadFile(torn[0]); string(kept) != damage {
			t.Errorf("%q was set aside as %q", damage, kept)
		}
	}
}

func TestADirectoryHoldsOneLog(t *testing.T) {
	dir := t.TempDir()
	openLog(t, dir, 0)
	if _, err := Open(Options{Dir: dir, Key: testKey, Now: time.Now}); err == nil {
		t.Error("a second log opened in the directory")
	}
}

func TestAFailedWriteLeavesNoGap(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, 0)
	appendEntries(t, l, 1)
	readOnly, err := os.Open(l.entries.file.Name())
	must(t, err)
	writable := l.entries.file
	l.entries.file = readOnly
	if l.Append(Entry{}) == nil {
		t.Error("a write that failed was not reported")
	}
	must(t, readOnly.Close())
	l.entries.file = writable
	appendEntries(t, l, 1)
	must(t, l.Err())
	wantReport(t, dir, Report{First: 1, Last: 2})
}

func TestALogWhoseFileIsDeletedStops(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, 0)
	must(t, os.Remove(segment{dir, 1}.entriesPath()))
	appendEntries(t, l, 1)
	if l.Flush() == nil || l.Append(Entry{}) == nil || l.Err() == nil {
		t.Error("the log went on into a deleted file")
	}
}

func TestTheKeyCanChangeToRSA(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, 0)
	appendEntries(t, l, 1)
	must(t, l.Close())
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	l, err = Open(Options{Dir: dir, Key: key, Now: time.Now})
	must(t, err)
	appendEntries(t, l, 1)
	must(t, l.Close())
	_, err = Verify(dir, keys, nil)
	wantFault(t, "without the second key", err, 2)
	if report, err := Verify(dir, []crypto.PublicKey{testKey.Public(), key.Public()}, nil); err != nil || report.Signed != 2 {
		t.Errorf("with both keys, verifying gives %+v, %v", report, err)
	}
}

func TestRecentKeepsToOneStorageAndItsPresentOwner(t *testing.T) {
	const storage = "https://pod.example/a&b/"
	l := openLog(t, t.TempDir(), 1)
	for range 3 {
		for _, e := range []Entry{
			{Storage: storage, Subject: "alice"},
			{Storage: storage + "nested/", Subject: "alice"},
			{Storage: storage, Subject: "earlier owner"},
			{Storage: "other", Purpose: `","storage":"` + storage + "\"\n"},
			{Storage: storage},
		} {
			must(t, l.Append(e))
		}
		must(t, l.Flush())
	}
	for before, want := range map[uint64][]uint64{0: {15, 11, 10, 6}, 10: {6, 5, 1}, 1: nil} {
		found, err := l.Recent(t.Context(), Query{Storage: storage, Subjects: []string{"alice"}, Before: before, Limit: 4})
		must(t, err)
		var got []uint64
		for _, e := range found {
			got = append(got, e.Sequence)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("before %d (-want +got):\n%s", before, diff)
		}
	}
}
