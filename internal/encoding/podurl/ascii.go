package podurl

const (
	lowerAndDigits = "abcdefghijklmnopqrstuvwxyz0123456789"
	upperHex       = "0123456789ABCDEF"
)

var (
	// unescapedByte holds the bytes that the server leaves unescaped in a path.
	unescapedByte = byteSet(lowerAndDigits + "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_.!~*'()")
	hostByte      = byteSet(lowerAndDigits + "-_.")
)

func byteSet(members string) (set [256]bool) {
	for i := range len(members) {
		set[members[i]] = true
	}
	return set
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// unhex returns the value of a hexadecimal digit, or -1.
func unhex(c byte) int {
	c = lower(c)
	switch {
	case isDigit(c):
		return int(c - '0')
	case 'a' <= c && c <= 'f':
		return int(c-'a') + 10
	}
	return -1
}

// hasPrefixFold is strings.HasPrefix, ignoring the case of ASCII letters.
func hasPrefixFold(s, prefix string) bool {
	if len(s) < len(prefix) {
		return false
	}
	for i := len(prefix) - 1; i >= 0; i-- {
		if lower(s[i]) != lower(prefix[i]) {
			return false
		}
	}
	return true
}
