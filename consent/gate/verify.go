package gate

import (
	"crypto"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
)

// A LogReport describes a log in which [VerifyLog] found no tampering.
type LogReport struct {
	// The log holds the entries from First to Last.
	First, Last uint64
	// Signed is the last entry that a checkpoint covers. Any later ones are
	// chained, but whoever can write the files could have made them.
	Signed uint64
}

// A TamperError is the first place at which a log is not as the gate wrote it.
type TamperError struct {
	// Sequence is the first entry that was edited, removed or moved. If the
	// hashes were made again too, it is the first after the last good checkpoint.
	Sequence uint64
	File     string
	Line     int // zero if there is none to point at
	// Problem is for people to read. Its wording may change.
	Problem string
}

func (e *TamperError) Error() string { return (*audit.Fault)(e).Error() }

// VerifyLog checks the log in a gate's directory, which may be in use. Give it
// every key that has signed the log. Tampering is a [*TamperError].
//
// Checkpoints holds lines from the log's checkpoint files that were kept out of
// the gate's reach, or is nil. Only they can show that the end of the log was
// cut off along with its checkpoints. They also let a log start after entry 1,
// once older files are archived: give the last checkpoint of those.
func VerifyLog(dir string, checkpoints []byte, keys ...crypto.PublicKey) (LogReport, error) {
	if len(keys) == 0 {
		return LogReport{}, errors.New("gate: verifying a log takes the gate's public key")
	}
	report, err := audit.Verify(dir, keys, checkpoints)
	if err != nil {
		return LogReport{}, fmt.Errorf("gate: verifying the log: %w", asTamperError(err))
	}
	return LogReport(report), nil
}

// asTamperError turns an *audit.Fault into the public *TamperError, and returns
// other errors as they are.
func asTamperError(err error) error {
	if fault, ok := errors.AsType[*audit.Fault](err); ok {
		return (*TamperError)(fault)
	}
	return err
}
