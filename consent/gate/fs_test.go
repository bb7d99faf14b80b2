package gate_test

import (
	"io/fs"
	"testing"
	"testing/fstest"

	"github.com/solid-dco/dco/vocab"
)

func TestAConsentsFilesAreReadThroughTheGate(t *testing.T) {
	s := newGateFixture(t)
	folder := s.Alice.Storage + "diary/"
	s.Alice.Put("diary/2026/my%20may.ttl")
	s.OpenOnServer(folder, s.App.WebID)
	s.giveClientConsent(s.Terms(folder))
	files, err := s.Client.FS(t.Context(), s.issued.ID, vocab.ServiceProvision)
	s.Must(err)
	s.Must(fstest.TestFS(files, "diary/2026/my may.ttl"))

	s.Must(s.Gated.Gate.Close())
	_, err = fs.ReadDir(files, "diary")
	s.WantUnavailable(err)

	s.Gated.Start()
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked))
	_, err = fs.ReadDir(files, ".")
	s.WantDenied(err, vocab.ReasonWithdrawn)
}
