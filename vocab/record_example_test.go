package vocab_test

import (
	"fmt"
	"log"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func ExampleParseRecord() {
	record, err := vocab.ParseRecord([]byte(`
		@prefix dco: <http://example.org/dco#> .
		<#record> a dco:ConsentRecord ;
			dco:status dco:Active ;
			dco:dataSubject </profile/card#me> ;
			dco:dataController <https://app.example/#app> ;
			dco:resource </runs/> ;
			dco:purpose dco:ServiceProvision .
	`), "https://pod.example/dco-consent/records/CR-1")
	if err != nil {
		log.Fatal(err)
	}
	use := vocab.Use{Subject: "https://pod.example/profile/card#me", Resource: "https://pod.example/runs/1.gpx", Purpose: vocab.ServiceProvision}
	fmt.Println(record.Decide(use, time.Now()))

	record.Status = vocab.Revoked
	fmt.Println(record.Decide(use, time.Now()))
	// Output:
	// <nil>
	// consent: denied: the consent was withdrawn
}
