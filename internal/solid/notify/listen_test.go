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

// withFakeService runs f in a synctest bubble, which also fails a test that leaves a
// goroutine behind.
func withFakeService(t *testing.T, f func(t *testing.T, p *fakeService)) {
	synctest.Test(t, func(t *testing.T) { f(t, newFakeService(t)) })
}

func replyStatus(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.Error(w, r.URL.String(), code) }
}

func replyText(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }
}

func TestAStorageIsDiscoveredOnceAndChannelsAreEndedOnTheWayOut(t *testing.T) {
	withFakeService(t, func(t *testing.T, p *fakeService) {
		first := p.listen(topic + "#record")
		p.wantRequests("head", "describe", "subscribe", "socket")
		second := p.listen(origin + "/alice/dco-consent/inbox/")
		p.wantRequests("subscribe", "socket")
		p.send(`{"type":"Update"}`)
		for _, l := range []*listener{first, second} {
			l.wantEvents("up", "changed", "changed")
			l.stop()
			l.wantEvents()
			p.wantRequests("unsubscribe")
		}
		if len(p.channels)+len(p.sockets) != 0 {
			t.Errorf("left behind: %v, %v", p.channels, p.sockets)
		}
	})
}

func TestReconnectingIsQuickAndReportsAChange(t *testing.T) {
	withFakeService(t, func(_ *testing.T, p *fakeService) {
		l := p.connectedListener()
		for range 5 {
			time.Sleep(stableUptime)
			p.dropSockets()
			time.Sleep(firstRetry)
			l.wantEvents("down", "up", "changed")
			p.wantRequests("socket")
		}
	})
}

func TestAChannelThatTheServerForgotIsReplaced(t *testing.T) {
	withFakeService(t, func(_ *testing.T, p *fakeService) {
		l := p.connectedListener()
		p.locked(func() { clear(p.channels) })
		p.eachSocket(func(c *websocket.Conn) { _ = c.Close(websocket.StatusGoingAway, secret) })
		time.Sleep(time.Second)
		l.wantEvents("down", "up", "changed", "down", "up", "changed")
		p.wantRequests("socket", "unsubscribe", "subscribe", "socket")
	})
}

func TestAChannelIsRenewedBeforeItExpiresWithNoGap(t *testing.T) {
	withFakeService(t, func(_ *testing.T, p *fakeService) {
		p.channelLifetime = 100 * time.Second
		l := p.connectedListener()
		for range 3 {
			time.Sleep(79 * time.Second)
			p.wantRequests()
			time.Sleep(time.Second)
			p.wantRequests("subscribe", "socket", "unsubscribe")
			l.wantEvents("changed")
		}
		p.send("{}")
		l.wantEvents("changed")
	})
}

func TestAFailedRenewalIsReportedAndTriedAgain(t *testing.T) {
	for _, kind := range []string{"subscribe", "socket"} {
		withFakeService(t, func(_ *testing.T, p *fakeService) {
			p.channelLifetime = 100 * time.Second
			l := p.connectedListener()
			p.overrideKind(kind, replyStatus(http.StatusInternalServerError))
			time.Sleep(80 * time.Second)
			l.wantEvents("down")
			p.overrideKind(kind, nil)
			time.Sleep(firstRetry)
			l.wantEvents("up", "changed")
			if len(p.channels) != 1 {
				t.Errorf("channels %v", p.channels)
			}
		})
	}
}

func TestAQuietSocketStays(t *testing.T) {
	withFakeService(t, func(_ *testing.T, p *fakeService) {
		l := p.connectedListener()
		time.Sleep(time.Hour)
		l.wantEvents()
		p.wantRequests()
	})
}

func TestASocketThatStopsAnsweringPingsIsReplaced(t *testing.T) {
	withFakeService(t, func(t *testing.T, p *fakeService) {
		p.ignorePings = true
		l := p.connectedListener()
		p.locked(func() { p.ignorePings = false })
		time.Sleep(pingEvery + pongTimeout + firstRetry)
		if events, err := l.drainEvents(); !slices.Equal(events, []string{"down", "up", "changed"}) || !podhttp.Temporary(err) {
			t.Errorf("events %q, error %v", events, err)
		}
	})
}

func TestALargeFrameIsHandledAndABadOneCausesAReconnect(t *testing.T) {
	padded := func(n int) string { return `{"pad":"` + strings.Repeat("x", n) + `"}` }
	for _, bad := range []string{padded(maxFrame), "channel " + secret + " has expired"} {
		withFakeService(t, func(t *testing.T, p *fakeService) {
			l := p.connectedListener()
			p.send(padded(40 << 10))
			l.wantEvents("changed")
			p.send(bad)
			time.Sleep(10 * time.Second)
			if events, err := l.drainEvents(); !slices.Equal(events, []string{"down", "up", "changed"}) || !errors.Is(err, errBadFrame) {
				t.Errorf("events %q, error %v", events, err)
			}
			p.wantRequests("unsubscribe", "subscribe", "socket")
		})
	}
}

func TestEveryFailureIsReportedBackedOffFromAndRecoveredFrom(t *testing.T) {
	foreign := fmt.Sprintf("<https://other.example/box/> <%schannelType> <%s>.", notificationsNS, channelType)
	for name, tc := range map[string]struct {
		kind        string
		answer      http.HandlerFunc
		unsupported bool
	}{
		"no description link":     {"head", replyText(""), true},
		"no description":          {"describe", replyStatus(404), true},
		"no WebSocket service":    {"describe", replyText("<a> <b> <c>."), true},
		"service on another host": {"describe", replyText(foreign), true},
		"service gone":            {"subscribe", replyStatus(404), true},
		"no access to the topic":  {"head", replyStatus(403), false},
		"outage":                  {"subscribe", replyStatus(503), false},
		"a reply that is no JSON": {"subscribe", replyText(secret), false},
		"a reply with no socket":  {"subscribe", replyText(`{"receiveFrom":"%zz` + secret + `"}`), false},
		"socket refused":          {"socket", replyStatus(403), false},
		"socket unavailable":      {"socket", replyStatus(503), false},
		"socket cut off":          {"socket", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, false},
		"socket redirected": {"socket", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "%zz"+secret)
			w.WriteHeader(http.StatusFound)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			withFakeService(t, func(t *testing.T, p *fakeService) {
				p.overrideKind(tc.kind, tc.answer)
				l := p.listen(topic)
				time.Sleep(10 * time.Minute)
				events, err := l.drainEvents()
				if slices.Contains(events, "up") || len(events) < 10 || len(events) > 35 || errors.Is(err, ErrUnsupported) != tc.unsupported {
					t.Errorf("%d events, latest error %v", len(events), err)
				}
				p.overrideKind(tc.kind, nil)
				time.Sleep(longestRetry)
				l.wantEvents("up", "changed")
			})
		})
	}
}

func TestAServerThatKeepsHangingUpIsBackedOffFrom(t *testing.T) {
	withFakeService(t, func(t *testing.T, p *fakeService) {
		p.overrideKind("socket", func(w http.ResponseWriter, r *http.Request) {
			if conn, err := websocket.Accept(w, r, nil); err == nil {
				_ = conn.Write(r.Context(), websocket.MessageText, []byte("{}"))
				_ = conn.CloseNow()
			}
		})
		p.listen(topic)
		time.Sleep(10 * time.Minute)
		if n := len(p.requests()); n < 10 || n > 80 {
			t.Errorf("%d requests in ten minutes", n)
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	for _, kind := range []string{"subscribe", "socket"} {
		withFakeService(t, func(_ *testing.T, p *fakeService) {
			p.overrideKind(kind, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "90")
				w.WriteHeader(http.StatusTooManyRequests)
			})
			l := p.listen(topic)
			l.wantEvents("down")
			p.requests()
			p.overrideKind(kind, nil)
			time.Sleep(90 * time.Second)
			p.wantRequests()
			time.Sleep(firstRetry)
			l.wantEvents("up", "changed")
		})
	}
}

func TestAStalledServerDelaysStoppingOnlyBriefly(t *testing.T) {
	withFakeService(t, func(t *testing.T, p *fakeService) {
		l := p.connectedListener()
		p.overrideKind("unsubscribe", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		start := time.Now()
		l.stop()
		if time.Since(start) > unsubscribeTimeout {
			t.Errorf("stopping took %v", time.Since(start))
		}
	})
}

func TestSubscribingPublishingAndStoppingRunTogether(t *testing.T) {
	withFakeService(t, func(t *testing.T, p *fakeService) {
		var wg sync.WaitGroup
		for i := range 30 {
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*20*time.Millisecond)
				defer cancel()
				p.dialer.Listen(ctx, fmt.Sprint(topic, i), Hooks{})
			})
		}
		for i := range 30 {
			p.send("{}")
			if i%7 == 6 {
				p.dropSockets()
			}
			time.Sleep(20 * time.Millisecond)
		}
		wg.Wait()
		synctest.Wait()
		if len(p.sockets) != 0 || p.created == 0 {
			t.Errorf("%d sockets are left from %d channels", len(p.sockets), p.created)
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
		if onHostOrParent(service, "https://alice.pod.example/a") != want {
			t.Errorf("onHostOrParent(%s) is not %t", service, want)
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
		if err != nil || s.renewIn != 80*time.Second || s.id != "" || s.renewalDue(now) || !s.renewalDue(now.Add(time.Hour)) {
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
