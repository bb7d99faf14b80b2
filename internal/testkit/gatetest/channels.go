package gatetest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// Notify is the namespace of Solid notifications.
const Notify = "http://www.w3.org/ns/solid/notifications#"

// Subscription returns a call that asks for a channel of a type, with more JSON members if any.
func (c *Parties) Subscription(from *podhttp.Client, channelType, topic string, receipt []byte, more ...string) Call {
	return Call{
		From: from, Method: http.MethodPost, URL: c.Server + ".notifications/" + channelType + "/", Receipt: receipt,
		Header: http.Header{"Content-Type": {"application/ld+json"}},
		Body: fmt.Sprintf(`{"@context":["https://www.w3.org/ns/solid/notification/v1"],"type":%q,"topic":%q%s}`,
			Notify+channelType, topic, strings.Join(append([]string{""}, more...), ",")),
	}
}

const sockets = "WebSocketChannel2023"

func subscriptions(_ *testing.T, w world) {
	receipt := w.paper.Receipt
	w.Do(w.Subscription(w.Via(w.App, w.Gated.Backend), sockets, w.secret, nil)).WantSuccess()
	w.Do(w.Subscription(w.App.HTTP, sockets, w.secret, nil)).WantRefused(vocab.ReasonNoConsent)
	w.Do(w.Subscription(nil, sockets, w.shared, receipt)).WantRefused(gate.ReasonUnauthenticated)
	for _, topic := range []string{w.secret, w.data, w.data + "shared/../secret", w.secret + "#" + w.shared, w.shared + ".meta"} {
		w.Do(w.Subscription(w.App.HTTP, sockets, topic, receipt)).WantRefused(vocab.ReasonResource)
	}
	w.Do(w.Subscription(w.Alice.HTTP, sockets, w.secret, nil)).WantSuccess()

	in := func(contentType, body string) Reply {
		call := w.Subscription(w.App.HTTP, sockets, "", receipt)
		call.Header.Set("Content-Type", contentType)
		call.Body = strings.NewReplacer("SECRET", w.secret, "SHARED", w.shared, "N:", Notify).Replace(body)
		return w.Do(call)
	}
	const head = `"@context":["https://www.w3.org/ns/solid/notification/v1",{"x":{"@id":"N:topic","@type":"@id"}}],"type":"N:WebSocketChannel2023"`
	for body, contentType := range map[string]string{
		`[] a <N:WebSocketChannel2023>; <N:topic> <TOPIC> .`:               "text/turtle",
		`[{"@type":["N:WebSocketChannel2023"],"N:topic":{"@id":"TOPIC"}}]`: "application/ld+json",
		`{` + head + `,"x":"TOPIC"}`:                                       "application/ld+json",
	} {
		in(contentType, strings.Replace(body, "TOPIC", "SECRET", 1)).WantRefused(vocab.ReasonResource)
		in(contentType, strings.Replace(body, "TOPIC", "SHARED", 1)).WantSuccess()
	}
	for body, contentType := range map[string]string{
		`{` + head + `,"topic":"SHARED","x":"SECRET"}`:                "application/ld+json",
		`{` + head + `,"topic":"SHARED","topic":"SECRET"}`:            "application/ld+json",
		`{"@context":"` + w.Server + `context","topic":"SHARED"}`:     "application/ld+json",
		`<#g> { [] a <N:WebSocketChannel2023>; <N:topic> <SECRET> }`:  "application/trig",
		`<p typeof="N:WebSocketChannel2023"><a property="N:topic"/>`:  "text/html",
		`[] <N:topic> <SHARED> . [] <N:topic> <SECRET> .`:             "text/turtle",
		strings.Repeat(" ", 64<<10) + `[] <N:topic> <SECRET> .`:       "text/turtle",
		`[] a <N:WebSocketChannel2023>; <N:topic> <https://a.test> .`: "text/turtle",
	} {
		in(contentType, body).WantRefused(vocab.ReasonInvalidUse)
	}

	// The server takes these for its subscription service too, and Eve could own a Pod at the first.
	for _, path := range []string{"xnotifications/", ".notifications/x/"} {
		call := w.Subscription(w.eve.HTTP, sockets, w.secret, nil)
		call.URL = w.Server + path + sockets + "/"
		w.Do(call).WantRefused(gate.ReasonChannel)
	}
	hook := fmt.Sprintf(`"sendTo":%q`, w.App.ConsentURL("notices/"))
	w.Do(w.Subscription(w.App.HTTP, "WebhookChannel2023", w.secret, nil, hook)).WantRefused(vocab.ReasonNoConsent)
	w.Do(w.Subscription(w.App.HTTP, "WebhookChannel2023", w.shared, receipt, hook)).WantRefused(gate.ReasonChannel)
}

func socket(t *testing.T, w world) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	p := w.Issue(w.Alice, "socket", w.Terms(w.shared))
	var channel struct{ ID, ReceiveFrom string }
	w.Must(json.Unmarshal([]byte(w.Do(w.Subscription(w.App.HTTP, sockets, w.shared, p.Receipt)).WantSuccess().Body), &channel))
	dial := func(through http.RoundTripper) (*websocket.Conn, error) {
		conn, _, err := websocket.Dial(ctx, channel.ReceiveFrom, &websocket.DialOptions{HTTPClient: &http.Client{Transport: through}}) //nolint:bodyclose // Dial does
		return conn, err
	}
	conn, err := dial(w.Transport)
	w.Must(err)
	defer conn.CloseNow() //nolint:errcheck // it may be closed already
	heard := make(chan string, 1000)
	go func() {
		defer close(heard)
		for {
			_, message, err := conn.Read(ctx)
			if err != nil {
				return
			}
			heard <- string(message)
		}
	}()
	// The server attaches a socket some time after the handshake.
	w.Eventually(func() error {
		w.Alice.Put("data/shared/x")
		if len(heard) == 0 {
			return errors.New("the socket is silent")
		}
		return nil
	})
	if message := <-heard; !strings.Contains(message, w.shared) {
		t.Fatalf("the socket said %q", message)
	}

	w.Must(p.Write(t, w.Alice.HTTP, vocab.Revoked))
	w.Must(w.Alice.HTTP.Delete(ctx, w.shared, podhttp.Precondition{}))
	for message := range heard {
		if strings.Contains(message, "Delete") {
			t.Errorf("after the withdrawal, the socket said %s", message)
		}
	}
	if ctx.Err() != nil {
		t.Error("the socket stayed open")
	}
	w.Alice.Put("data/shared/x")
	if e := w.History(w.Alice)[0]; e.Method != "SUBSCRIBE" || e.Reason != vocab.ReasonWithdrawn || e.Resource != w.shared || e.Agent != w.App.WebID {
		t.Errorf("the end of the socket was logged as %+v", e)
	}

	if _, err := dial(w.Transport); err == nil || !strings.Contains(err.Error(), "403") {
		t.Errorf("connecting again gives %v, want 403", err)
	}
	// The subscriber never learnt the server's name for the channel.
	w.Do(Call{From: w.Via(w.App, w.Gated.Backend), Method: http.MethodDelete, URL: channel.ID}).WantServerStatus(http.StatusNotFound)
	w.Do(Call{Method: http.MethodDelete, URL: channel.ID}).WantSuccess()
	w.Do(Call{Method: http.MethodDelete, URL: channel.ID + "0"}).WantRefused(gate.ReasonChannel)
}
