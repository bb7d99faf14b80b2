package main

import (
	"log/slog"
	"strings"
)

// flagNames turns the settings that package owner's errors name into this command's flags.
var flagNames = strings.NewReplacer(
	"list it in AllowHosts", "name it with -allow-host",
	"Config.AllowHosts", "-allow-host",
	"Config.WebID", "-webid",
	"Config.Gate", "-gate",
	"Config.Key", "-key",
)

// nameFlags applies flagNames to an error that is logged.
func nameFlags(_ []string, a slog.Attr) slog.Attr {
	if err, ok := a.Value.Any().(error); ok {
		return slog.String(a.Key, flagNames.Replace(err.Error()))
	}
	return a
}
