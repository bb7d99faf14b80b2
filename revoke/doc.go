// Package revoke tells an application when a consent ends, and tells the data
// subject when the application has dealt with it.
//
// A consent.Client does all of this by itself, and takes a [Handler] from here.
// Use a [Subscriber] in an application that has no Client: one that holds
// receipts, and makes no requests and no checks.
//
// # Erasing in a separate process
//
// A Subscriber and a Client know nothing of each other's work. Under one WebID, the
// first to finish would acknowledge while the other is still erasing, or failing to.
// Make the eraser a Client too, with the same WebID, key and store as the others,
// and give OnRevoke to it alone. Once it has opened the store, every ending waits
// for it, even while it is down. The example shows this.
//
// # How an ending arrives
//
// The end of a consent arrives in three ways: as a signed notice in the
// application's inbox, as a Solid WebSocketChannel2023 notification on the
// record, and by polling, which is always on and is faster while push is down.
// An outage is never reported as an ending.
//
// An acknowledgement is a signed claim. Nothing can force a recipient to erase
// its copy of the data.
package revoke
