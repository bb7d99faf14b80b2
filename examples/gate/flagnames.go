package main

import (
	"io"
	"strings"
)

// flagNames turns the settings that package gate's errors name into this command's flags.
var flagNames = strings.NewReplacer(
	"list it in AllowHosts", "name it with -allow-host",
	"Config.BaseURL", "-base",
	"Config.WebID", "-webid",
	"Config.Protect", "-protect",
	"Config.Public", "-public",
)

// flagNameWriter applies flagNames to each error or log line that is written to it.
type flagNameWriter struct{ io.Writer }

func (w flagNameWriter) Write(line []byte) (int, error) {
	if _, err := io.WriteString(w.Writer, flagNames.Replace(string(line))); err != nil {
		return 0, err
	}
	return len(line), nil
}
