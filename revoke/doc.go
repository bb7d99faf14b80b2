// Package revoke tells an application when a consent ends, and tells the data
// subject when the application has dealt with it.
//
// A consent.Client does all of this by itself, and takes a [Handler] from here.
// Use a [Subscriber] in a program that holds receipts but makes no requests and
// no checks, such as a worker that only erases data.
//
// The end of a consent arrives in three ways: as a signed notice in the
// application's inbox, as a Solid WebSocketChannel2023 notification on the
// record, and by polling, which is always on and is faster while push is down.
// An outage is never reported as an ending.
//
// An acknowledgement is a signed claim. Nothing can force a recipient to erase
// its copy of the data.
package revoke
