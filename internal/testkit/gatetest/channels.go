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

const webSocketChannel = "WebSocketChannel2023"

func checkSubscriptions(_ *testing.T, env suiteEnv) {
	receipt := env.issued.Receipt
	env.Do(env.Subscription(env.Via(env.App, env.Gated.Backend), webSocketChannel, env.secret, nil)).WantSuccess()
	env.Do(env.Subscription(env.App.HTTP, webSocketChannel, env.secret, nil)).WantRefused(vocab.ReasonNoConsent)
	env.Do(env.Subscription(nil, webSocketChannel, env.shared, receipt)).WantRefused(gate.ReasonUnauthenticated)
	for _, topic := range []string{env.secret, env.data, env.data + "shared/../secret", env.secret + "#" + env.shared, env.shared + ".meta"} {
		env.Do(env.Subscription(env.App.HTTP, webSocketChannel, topic, receipt)).WantRefused(vocab.ReasonResource)
	}
	env.Do(env.Subscription(env.Alice.HTTP, webSocketChannel, env.secret, nil)).WantSuccess()

	subscribeWith := func(contentType, body string) Reply {
		call := env.Subscription(env.App.HTTP, webSocketChannel, "", receipt)
		call.Header.Set("Content-Type", contentType)
		call.Body = strings.NewReplacer("SECRET", env.secret, "SHARED", env.shared, "N:", Notify).Replace(body)
		return env.Do(call)
	}
	const head = `"@context":["https://www.w3.org/ns/solid/notification/v1",{"x":{"@id":"N:topic","@type":"@id"}}],"type":"N:WebSocketChannel2023"`
	for body, contentType := range map[string]string{
		`[] a <N:WebSocketChannel2023>; <N:topic> <TOPIC> .`:               "text/turtle",
		`[{"@type":["N:WebSocketChannel2023"],"N:topic":{"@id":"TOPIC"}}]`: "application/ld+json",
		`{` + head + `,"x":"TOPIC"}`:                                       "application/ld+json",
	} {
		subscribeWith(contentType, strings.Replace(body, "TOPIC", "SECRET", 1)).WantRefused(vocab.ReasonResource)
		subscribeWith(contentType, strings.Replace(body, "TOPIC", "SHARED", 1)).WantSuccess()
	}
	for body, contentType := range map[string]string{
		`{` + head + `,"topic":"SHARED","x":"SECRET"}`:                "application/ld+json",
		`{` + head + `,"topic":"SHARED","topic":"SECRET"}`:            "application/ld+json",
		`{"@context":"` + env.Server + `context","topic":"SHARED"}`:   "application/ld+json",
		`<#g> { [] a <N:WebSocketChannel2023>; <N:topic> <SECRET> }`:  "application/trig",
		`<p typeof="N:WebSocketChannel2023"><a property="N:topic"/>`:  "text/html",
		`[] <N:topic> <SHARED> . [] <N:topic> <SECRET> .`:             "text/turtle",
		strings.Repeat(" ", 64<<10) + `[] <N:topic> <SECRET> .`:       "text/turtle",
		`[] a <N:WebSocketChannel2023>; <N:topic> <https://a.test> .`: "text/turtle",
	} {
		subscribeWith(contentType, body).WantRefused(vocab.ReasonInvalidUse)
	}

	// The server takes these for its subscription service too, and Eve could own a Pod at the first.
	for _, path := range []string{"xnotifications/", ".notifications/x/"} {
		call := env.Subscription(env.eve.HTTP, webSocketChannel, env.secret, nil)
		call.URL = env.Server + path + webSocketChannel + "/"
		env.Do(call).WantRefused(gate.ReasonChannel)
	}
	hook := fmt.Sprintf(`"sendTo":%q`, env.App.ConsentURL("notices/"))
	env.Do(env.Subscription(env.App.HTTP, "WebhookChannel2023", env.secret, nil, hook)).WantRefused(vocab.ReasonNoConsent)
	env.Do(env.Subscription(env.App.HTTP, "WebhookChannel2023", env.shared, receipt, hook)).WantRefused(gate.ReasonChannel)
}

func checkSocketEnds(t *testing.T, env suiteEnv) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	p := env.Issue(env.Alice, "socket", env.Terms(env.shared))
	var channel struct{ ID, ReceiveFrom string }
	env.Must(json.Unmarshal([]byte(env.Do(env.Subscription(env.App.HTTP, webSocketChannel, env.shared, p.Receipt)).WantSuccess().Body), &channel))
	dial := func(through http.RoundTripper) (*websocket.Conn, error) {
		conn, _, err := websocket.Dial(ctx, channel.ReceiveFrom, &websocket.DialOptions{HTTPClient: &http.Client{Transport: through}}) //nolint:bodyclose // Dial does
		return conn, err
	}
	conn, err := dial(env.Transport)
	env.Must(err)
	defer conn.CloseNow() //nolint:errcheck // it may be closed already
	messages := make(chan string, 1000)
	go func() {
		defer close(messages)
		for {
			_, message, err := conn.Read(ctx)
			if err != nil {
				return
			}
			messages <- string(message)
		}
	}()
	// The server attaches a socket some time after the handshake.
	env.Eventually(func() error {
		env.Alice.Put("data/shared/x")
		if len(messages) == 0 {
			return errors.New("the socket is silent")
		}
		return nil
	})
	if message := <-messages; !strings.Contains(message, env.shared) {
		t.Fatalf("the socket said %q", message)
	}

	env.Must(p.Write(t, env.Alice.HTTP, vocab.Revoked))
	env.Must(env.Alice.HTTP.Delete(ctx, env.shared, podhttp.Precondition{}))
	for message := range messages {
		if strings.Contains(message, "Delete") {
			t.Errorf("after the withdrawal, the socket said %s", message)
		}
	}
	if ctx.Err() != nil {
		t.Error("the socket stayed open")
	}
	env.Alice.Put("data/shared/x")
	if e := env.History(env.Alice)[0]; e.Method != "SUBSCRIBE" || e.Reason != vocab.ReasonWithdrawn || e.Resource != env.shared || e.Agent != env.App.WebID {
		t.Errorf("the end of the socket was logged as %+v", e)
	}

	if _, err := dial(env.Transport); err == nil || !strings.Contains(err.Error(), "403") {
		t.Errorf("connecting again gives %v, want 403", err)
	}
	// The subscriber never learnt the server's name for the channel.
	env.Do(Call{From: env.Via(env.App, env.Gated.Backend), Method: http.MethodDelete, URL: channel.ID}).WantServerStatus(http.StatusNotFound)
	env.Do(Call{Method: http.MethodDelete, URL: channel.ID}).WantSuccess()
	env.Do(Call{Method: http.MethodDelete, URL: channel.ID + "0"}).WantRefused(gate.ReasonChannel)
}
