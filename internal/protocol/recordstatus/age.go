package recordstatus

import (
	"fmt"
	"time"
)

// IsFresh is the age rule for a status: it counts for maxStale from when the
// read of the record began, by both clocks. One clock is not enough, because
// the wall clock can be set back and the monotonic one stops during a suspend.
// A negative age means that a clock was set back, and is not fresh either.
func IsFresh(monotonicAge, wallAge, maxStale time.Duration) bool {
	return 0 <= monotonicAge && monotonicAge <= maxStale && 0 <= wallAge && wallAge <= maxStale
}

// CachedError says that a reply is of no use because of its [Reply].Age.
func CachedError(age time.Duration) error {
	return fmt.Errorf("a cache ignored no-cache, and served a copy of the record that is %v old", age)
}
