package vocab_test

import (
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func Example() {
	terms := vocab.Terms{
		Subject:    "https://alice.pod.example/profile/card#me",
		Controller: "https://app.example/#controller",
		Resources:  []string{"https://alice.pod.example/health/"},
		Purposes:   []vocab.Purpose{vocab.ServiceProvision},
		Conditions: []vocab.Condition{vocab.Locations("DE", "IE")},
	}
	use := vocab.Use{
		Subject:  "https://alice.pod.example/profile/card#me",
		Resource: "https://alice.pod.example/health/fitness.ttl",
		Purpose:  vocab.ServiceProvision,
		Meets:    []vocab.Condition{vocab.Locations("IE")},
	}
	fmt.Println(terms.Allows(use, time.Now()))

	use.Purpose = vocab.Marketing
	if denial, ok := errors.AsType[*vocab.Denial](terms.Decide(use, time.Now())); ok {
		fmt.Println(denial.Reason)
		fmt.Println(denial)
	}
	// Output:
	// true
	// purpose
	// consent: denied: purpose Marketing is not in the terms (they allow ServiceProvision)
}

func ExampleTerms_Explain() {
	terms := vocab.Terms{
		Subject:    "https://alice.pod.example/profile/card#me",
		Controller: "https://app.example/#controller",
		Resources:  []string{"https://alice.pod.example/health/"},
		Purposes:   []vocab.Purpose{vocab.ServiceProvision},
		Start:      time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
		End:        time.Date(2025, 12, 31, 23, 59, 59, 0, time.UTC),
		Conditions: []vocab.Condition{vocab.LocalOnly(), vocab.Retention(30 * 24 * time.Hour)},
	}
	for _, sentence := range terms.Explain() {
		fmt.Println(sentence)
	}
	// Output:
	// https://app.example/#controller may use data about https://alice.pod.example/profile/card#me.
	// It may read everything in https://alice.pod.example/health/, including anything added later.
	// It may use the data only for: Service provision.
	// The consent starts on 1 January 2025 at 00:00 UTC and lasts until 31 December 2025 at 23:59:59 UTC, unless it is withdrawn first.
	// The data must be processed locally and sent nowhere else.
	// The data may be kept for at most 30 days.
	// It may not pass the consent on to anyone else.
}

func ExampleTerms_Review() {
	terms := vocab.Terms{
		Subject:    "https://alice.pod.example/profile/card#me",
		Controller: "https://app.example/#controller",
		Resources:  []string{"https://alice.pod.example/"},
		Purposes:   []vocab.Purpose{vocab.AcademicResearch},
		Conditions: []vocab.Condition{vocab.LocalOnly()},
		Delegation: vocab.Delegation{Depth: 1},
	}
	for _, finding := range terms.Review() {
		fmt.Printf("%s: %s\n", finding.Severity, finding.Message)
	}
	// Output:
	// error: The data cannot both stay local and be passed on to others.
	// warning: This covers the whole Pod at https://alice.pod.example/, including anything added later.
	// warning: There is no end date, so the consent lasts until it is withdrawn.
}

func ExampleTerms_Within() {
	asked := vocab.Terms{
		Subject:    "https://alice.pod.example/profile/card#me",
		Controller: "https://app.example/#controller",
		Patterns:   []string{"https://alice.pod.example/health/**/*.ttl"},
		Purposes:   []vocab.Purpose{vocab.ServiceProvision, vocab.Marketing},
	}
	granted := asked
	granted.Patterns = []string{"https://alice.pod.example/health/2025/*.ttl"}
	granted.Purposes = []vocab.Purpose{vocab.ServiceProvision}

	fmt.Println(granted.Within(asked))
	fmt.Println(asked.Within(granted))
	// Output:
	// <nil>
	// vocab: the terms are wider than allowed: pattern https://alice.pod.example/health/**/*.ttl is added; purpose Marketing is added
}

func ExamplePurpose_Narrower() {
	for _, purpose := range vocab.SellProducts.Narrower() {
		fmt.Println(purpose.Label())
	}
	// Output:
	// Sell data to third parties
	// Sell insights from data
	// Sell products to data subject
}

func ExampleRecord_ISORecord() {
	record := vocab.Record{
		IRI:     "https://alice.pod.example/dco-consent/records/CR-7#record",
		ID:      "CR-7",
		Status:  vocab.Active,
		Granted: time.Date(2025, 1, 1, 9, 30, 0, 0, time.UTC),
		Terms: vocab.Terms{
			Subject:    "https://alice.pod.example/profile/card#me",
			Controller: "https://app.example/#controller",
			Resources:  []string{"https://alice.pod.example/contacts/"},
			Purposes:   []vocab.Purpose{vocab.ServiceProvision},
			Categories: []vocab.Category{vocab.DataEmailAddress},
			Conditions: []vocab.Condition{vocab.Locations("IE")},
			Disclosure: vocab.Disclosure{
				ControllerName:    "Example App Ltd",
				ControllerContact: "privacy@app.example\n1 Example Street, Dublin",
				SubjectName:       "Alice",
				NoticeURL:         "https://app.example/privacy",
				Language:          "en",
			},
		},
	}
	_, missing, err := record.ISORecord()
	fmt.Printf("%q %v\n", missing, err)
	// Output: ["jurisdiction" "retention period"] <nil>
}
