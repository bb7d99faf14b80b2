package notify

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// inBubble also fails a test that leaves a goroutine behind.
func inBubble(t *testing.T, f func(t *testing.T, p *pod)) {
	synctest.Test(t, func(t *testing.T) { f(t, newPod(t)) })
}

func status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.Error(w, r.URL.String(), code) }
}

func text(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }
}

func TestAStorageIsDiscoveredOnceAndChannelsAreEndedOnTheWayOut(t *testing.T) {
	inBubble(t, func(t *testing.T, p *pod) {
		first := p.keep(topic + "#record")
		p.wantRequests("head", "describe", "subscribe", "socket")
		second := p.keep(origin + "/alice/dco-consent/inbox/")
		p.wantRequests("subscribe", "socket")
		p.send(`{"type":"Update"}`)
		for _, l := range []*listener{first, second} {
			l.want("up", "changed", "changed")
			l.stop()
			l.want()
			p.wantRequests("unsubscribe")
		}
		if len(p.channels)+len(p.sockets) != 0 {
			t.Errorf("left behind: %v, %v", p.channels, p.sockets)
		}
	})
}

func TestReconnectingIsQuickAndReportsAChange(t *testing.T) {
	inBubble(t, func(_ *testing.T, p *pod) {
		l := p.connected()
		for range 5 {
			time.Sleep(steady)
			p.drop()
			time.Sleep(firstRetry)
			l.want("down", "up", "changed")
			p.wantRequests("socket")
		}
	})
}

func TestAChannelThatTheServerForgotIsReplaced(t *testing.T) {
	inBubble(t, func(_ *testing.T, p *pod) {
		l := p.connected()
		p.with(func() { clear(p.channels) })
		p.each(func(c *websocket.Conn) { _ = c.Close(websocket.StatusGoingAway, secret) })
		time.Sleep(time.Second)
		l.want("down", "up", "changed", "down", "up", "changed")
		p.wantRequests("socket", "unsubscribe", "subscribe", "socket")
	})
}

func TestAChannelIsRenewedBeforeItExpiresWithNoGap(t *testing.T) {
	inBubble(t, func(_ *testing.T, p *pod) {
		p.life = 100 * time.Second
		l := p.connected()
		for range 3 {
			time.Sleep(79 * time.Second)
			p.wantRequests()
			time.Sleep(time.Second)
			p.wantRequests("subscribe", "socket", "unsubscribe")
			l.want("changed")
		}
		p.send("{}")
		l.want("changed")
	})
}

func TestAFailedRenewalIsReportedAndTriedAgain(t *testing.T) {
	for _, kind := range []string{"subscribe", "socket"} {
		inBubble(t, func(_ *testing.T, p *pod) {
			p.life = 100 * time.Second
			l := p.connected()
			p.answer(kind, status(http.StatusInternalServerError))
			time.Sleep(80 * time.Second)
			l.want("down")
			p.answer(kind, nil)
			time.Sleep(firstRetry)
			l.want("up", "changed")
			if len(p.channels) != 1 {
				t.Errorf("channels %v", p.channels)
			}
		})
	}
}

func TestAQuietSocketStays(t *testing.T) {
	inBubble(t, func(_ *testing.T, p *pod) {
		l := p.connected()
		time.Sleep(time.Hour)
		l.want()
		p.wantRequests()
	})
}

func TestASocketThatStopsAnsweringPingsIsReplaced(t *testing.T) {
	inBubble(t, func(t *testing.T, p *pod) {
		p.deaf = true
		l := p.connected()
		p.with(func() { p.deaf = false })
		time.Sleep(pingEvery + pongTimeout + firstRetry)
		if events, err := l.take(); !slices.Equal(events, []string{"down", "up", "changed"}) || !podhttp.Temporary(err) {
			t.Errorf("events %q, error %v", events, err)
		}
	})
}

func TestALargeFrameIsHandledAndABadOneCausesAReconnect(t *testing.T) {
	padded := func(n int) string { return `{"pad":"` + strings.Repeat("x", n) + `"}` }
	for _, bad := range []string{padded(maxFrame), "channel " + secret + " has expired"} {
		inBubble(t, func(t *testing.T, p *pod) {
			l := p.connected()
			p.send(padded(40 << 10))
			l.want("changed")
			p.send(bad)
			time.Sleep(10 * time.Second)
			if events, err := l.take(); !slices.Equal(events, []string{"down", "up", "changed"}) || !errors.Is(err, errFrame) {
				t.Errorf("events %q, error %v", events, err)
			}
			p.wantRequests("unsubscribe", "subscribe", "socket")
		})
	}
}

func TestEveryFailureIsReportedBackedOffFromAndRecoveredFrom(t *testing.T) {
	foreign := fmt.Sprintf("<https://other.example/box/> <%schannelType> <%s>.", notify, channelType)
	for name, tc := range map[string]struct {
		kind        string
		answer      http.HandlerFunc
		unsupported bool
	}{
		"no description link":     {"head", text(""), true},
		"no description":          {"describe", status(404), true},
		"no WebSocket service":    {"describe", text("<a> <b> <c>."), true},
		"service on another host": {"describe", text(foreign), true},
		"service gone":            {"subscribe", status(404), true},
		"no access to the topic":  {"head", status(403), false},
		"outage":                  {"subscribe", status(503), false},
		"a reply that is no JSON": {"subscribe", text(secret), false},
		"a reply with no socket":  {"subscribe", text(`{"receiveFrom":"%zz` + secret + `"}`), false},
		"socket refused":          {"socket", status(403), false},
		"socket unavailable":      {"socket", status(503), false},
		"socket cut off":          {"socket", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, false},
		"socket redirected": {"socket", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "%zz"+secret)
			w.WriteHeader(http.StatusFound)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, p *pod) {
				p.answer(tc.kind, tc.answer)
				l := p.keep(topic)
				time.Sleep(10 * time.Minute)
				events, err := l.take()
				if slices.Contains(events, "up") || len(events) < 10 || len(events) > 35 || errors.Is(err, ErrUnsupported) != tc.unsupported {
					t.Errorf("%d events, latest error %v", len(events), err)
				}
				p.answer(tc.kind, nil)
				time.Sleep(lastRetry)
				l.want("up", "changed")
			})
		})
	}
}

func TestAServerThatKeepsHangingUpIsBackedOffFrom(t *testing.T) {
	inBubble(t, func(t *testing.T, p *pod) {
		p.answer("socket", func(w http.ResponseWriter, r *http.Request) {
			if conn, err := websocket.Accept(w, r, nil); err == nil {
				_ = conn.Write(r.Context(), websocket.MessageText, []byte("{}"))
				_ = conn.CloseNow()
			}
		})
		p.keep(topic)
		time.Sleep(10 * time.Minute)
		if n := len(p.requests()); n < 10 || n > 80 {
			t.Errorf("%d requests in ten minutes", n)
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	for _, kind := range []string{"subscribe", "socket"} {
		inBubble(t, func(_ *testing.T, p *pod) {
			p.answer(kind, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "90")
				w.WriteHeader(http.StatusTooManyRequests)
			})
			l := p.keep(topic)
			l.want("down")
			p.requests()
			p.answer(kind, nil)
			time.Sleep(90 * time.Second)
			p.wantRequests()
			time.Sleep(firstRetry)
			l.want("up", "changed")
		})
	}
}

func TestAStalledServerDelaysStoppingOnlyBriefly(t *testing.T) {
	inBubble(t, func(t *testing.T, p *pod) {
		l := p.connected()
		p.answer("unsubscribe", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		start := time.Now()
		if l.stop(); time.Since(start) > unsubscribeTimeout {
			t.Errorf("stopping took %v", time.Since(start))
		}
	})
}

func TestSubscribingPublishingAndStoppingRunTogether(t *testing.T) {
	inBubble(t, func(t *testing.T, p *pod) {
		var wg sync.WaitGroup
		for i := range 30 {
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*20*time.Millisecond)
				defer cancel()
				p.dialer.Listen(ctx, fmt.Sprint(topic, i), Hooks{})
			})
		}
		for i := range 30 {
			if p.send("{}"); i%7 == 6 {
				p.drop()
			}
			time.Sleep(20 * time.Millisecond)
		}
		wg.Wait()
		synctest.Wait()
		if len(p.sockets) != 0 || p.made == 0 {
			t.Errorf("%d sockets are left from %d channels", len(p.sockets), p.made)
		}
	})
}

func TestASocketIsHeldToTheAddressRules(t *testing.T) {
	private := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the private server was reached") }))
	defer private.Close()
	d := NewDialer(podhttp.New(podhttp.Options{}))
	for _, scheme := range []string{"ws", "wss"} {
		_, err := d.dial(t.Context(), &subscription{receiveFrom: scheme + "://" + private.Listener.Addr().String() + "/" + secret}, nil)
		if !errors.Is(err, podhttp.ErrAddress) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: %v", scheme, err)
		}
	}
}

func TestAServiceMustBeOnTheTopicsHostOrAParentOfIt(t *testing.T) {
	for service, want := range map[string]bool{
		"https://alice.pod.example/s": true, "https://POD.example/s": true,
		"https://bob.pod.example/s": false, "https://od.example/s": false, "https://pod.example:8443/s": false, "urn:s": false,
	} {
		if serves(service, "https://alice.pod.example/a") != want {
			t.Errorf("serves(%s) is not %t", service, want)
		}
	}
}

func TestRenewalAllowsForEitherClockBeingWrong(t *testing.T) {
	server := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	reply := &podhttp.Document{
		URL: origin, Header: http.Header{"Date": {server.Format(http.TimeFormat)}},
		Body: []byte(`{"id":"https://other.example/c","receiveFrom":"wss://pod.example/c","endAt":"2030-01-01T00:01:40Z"}`),
	}
	for _, skew := range []time.Duration{-time.Hour, 0, time.Hour} {
		now := server.Add(skew)
		s, err := parseSubscription(reply, now)
		if err != nil || s.renewIn != 80*time.Second || s.id != "" || s.due(now) || !s.due(now.Add(time.Hour)) {
			t.Errorf("skew %v: %+v, %v", skew, s, err)
		}
	}
}

func FuzzParseSubscription(f *testing.F) {
	f.Add([]byte(`{"id":"http://pod.example/c","receiveFrom":"wss://pod.example/c","endAt":"9999-01-01T00:00:00Z"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		s, err := parseSubscription(&podhttp.Document{URL: origin, Body: body}, time.Unix(1e9, 0))
		if err == nil && (s.renewIn < soonestRenewal || s.renewIn > latestRenewal || s.id != "" && !podhttp.SameOrigin(s.id, origin)) {
			t.Errorf("accepted %+v", s)
		}
	})
}
