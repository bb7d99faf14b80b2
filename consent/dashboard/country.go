package dashboard

import (
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/language/display"

	"github.com/solid-dco/dco/vocab"
)

// countryName returns the English name for an ISO 3166-1 code such as "IE", or for
// "EU". It returns "" for anything else.
func countryName(code string) string {
	region, err := language.ParseRegion(code)
	// ParseRegion also takes "ie", "IRL" and "372", which a condition tells apart from "IE".
	if err != nil || region.String() != code || !region.IsCountry() && code != "EU" {
		return ""
	}
	return display.English.Regions().Name(region)
}

// explainCondition is [vocab.Condition.Explain], with names for countries, and with
// when a retention period starts.
func explainCondition(c vocab.Condition) string {
	if c.Retention > 0 {
		return c.Explain() + " That counts from when each copy is read."
	}
	if c.Type != vocab.Locations().Type || len(c.Values) == 0 {
		return c.Explain()
	}
	places := make([]string, len(c.Values))
	for i, place := range c.Values {
		places[i] = countryName(place)
		if places[i] == "" {
			places[i] = strconv.Quote(place)
		}
	}
	return "The data may be processed only in " + strings.Join(places, " or ") + "."
}
