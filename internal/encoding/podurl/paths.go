package podurl

// The paths that the protocol uses, relative to the root of an agent's storage.
const (
	// ConsentDir is the container that holds all the others.
	ConsentDir = "dco-consent/"

	OwnerPath          = ConsentDir + "owner"      // a public document that names the storage's owner
	SubjectInboxPath   = ConsentDir + "inbox/"     // requests, cancellations, chains and acknowledgements
	RecipientInboxPath = ConsentDir + "notices/"   // receipts, refusals and notices
	RecordsPath        = ConsentDir + "records/"   // one record for each consent
	LedgersPath        = ConsentDir + "ledgers/"   // the subject's private log of each request
	AwaitedPath        = ConsentDir + "awaited"    // resources that were granted before they existed
	SchedulePath       = ConsentDir + "schedule"   // when the subject's recurring work was last done
	FinishedPath       = ConsentDir + "finished"   // the ledgers that have nothing left to do
	BlockedPath        = ConsentDir + "blocked/"   // one file for each application that may not ask
	KeysPath           = ConsentDir + "keys"       // the keys that the profile has listed, and those that were removed
	SetAsidePath       = ConsentDir + "set-aside/" // copies of messages that could not be used
	AuditPath          = ConsentDir + "audit"      // served by a gate, and not stored
)
