// Package consent is the application's side of consent on Solid Pods.
//
// Start with [NewClient]. Build a request with [NewRequest] and send it with
// [Client.Ask]. The answer comes from [Pending.Wait] or, since a person may
// answer days and restarts later, through [Config].OnGrant. Then call
// [Client.Check] before each use of the data, with the person's WebID as
// [Use].Subject. [Client.Guard] does that for an HTTP handler, and
// [Client.CheckAll] for a batch. [Client.FS] and [Client.HTTP] reach the Pod, and
// check for you. When the consent ends, the client stops allowing, runs
// [Config].OnRevoke and acknowledges. [Client.PassOn] passes a consent on to
// another application.
//
// [Config].OnRetention says when copies are due to be erased, [Config].OnExpiring
// when to ask for a renewal, and [Config].ForgetAfter has people forgotten.
//
// A check fails closed. It never allows a use on a status older than
// [Config].MaxStale, and its error tells [ErrDenied] from [ErrUnavailable].
//
// State lives in memory unless [Config].Store is set: see the boltstore and
// pgstore packages. What a store holds opens in every later release. Test an
// application with the podtest package.
package consent
