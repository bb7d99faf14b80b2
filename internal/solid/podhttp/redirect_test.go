package podhttp

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// redirectingClient answers each URL in routes with a redirect, and logs every
// request with the credentials that it carried.
func redirectingClient(code int, routes map[string]string) (*Client, *[]string) {
	var log []string
	return memoryClient(func(w http.ResponseWriter, r *http.Request) {
		line := r.Method + " " + r.URL.String()
		for _, name := range []string{"Authorization", "DPoP", "Cookie"} {
			if r.Header.Get(name) != "" {
				line += " " + name
			}
		}
		if r.URL.Host != "pod.example" && r.Referer() != "" {
			line += " Referer"
		}
		log = append(log, line)
		if to, ok := routes[r.URL.String()]; ok {
			http.Redirect(w, r, to, code)
		}
	}), &log
}

func TestAnotherOriginSeesNoCredentials(t *testing.T) {
	for _, other := range []string{"https://other.example/", "https://sub.pod.example/", "https://pod.example:8443/"} {
		c, log := redirectingClient(http.StatusFound, map[string]string{pod + "a": pod + "b", pod + "b": other, other: pod + "c", pod + "c": pod + "d"})
		doc, err := c.Get(t.Context(), pod+"a", "")
		if err != nil || doc.URL != pod+"d" {
			t.Fatalf("Get = %+v, %v", doc, err)
		}
		want := []string{"GET " + pod + "a Authorization", "GET " + pod + "b Authorization", "GET " + other, "GET " + pod + "c", "GET " + pod + "d"}
		if diff := cmp.Diff(want, *log); diff != "" {
			t.Error(diff)
		}
	}
}

func TestWrapSeesEveryHopAndACallersOwnCredentialsStayInTheOrigin(t *testing.T) {
	const other = "https://sub.pod.example/"
	c, log := redirectingClient(http.StatusTemporaryRedirect, map[string]string{pod: other, other: other + "private"})
	noConsent := errors.New("no consent")
	client := c.HTTP(func(next http.RoundTripper) http.RoundTripper {
		return transportFunc(func(r *http.Request) (*http.Response, error) {
			if r.URL.Path == "/private" {
				return nil, noConsent
			}
			return next.RoundTrip(r.Clone(r.Context()))
		})
	})
	req, _ := http.NewRequest(http.MethodPut, pod, strings.NewReader("x"))
	req.Header = http.Header{"Authorization": {"x"}, "Dpop": {"x"}, "Cookie": {"a=b"}}
	resp, err := client.Do(req)
	if err == nil {
		resp.Body.Close()
	}
	if !errors.Is(err, noConsent) {
		t.Errorf("got %v", err)
	}
	if diff := cmp.Diff([]string{"PUT " + pod + " Authorization DPoP Cookie", "PUT " + other}, *log); diff != "" {
		t.Error(diff)
	}
}

func TestARedirectIsHeldToTheAddressRules(t *testing.T) {
	for _, to := range []string{"http://pod.example/", "https://10.0.0.1/", "https://me:pw@pod.example/a"} {
		c, log := redirectingClient(http.StatusFound, map[string]string{pod: to})
		if _, err := c.Get(t.Context(), pod, ""); !errors.Is(err, ErrAddress) || len(*log) != 1 {
			t.Errorf("to %s: %v after %v", to, err, *log)
		}
	}
}

func TestRedirectLoopsEnd(t *testing.T) {
	c, log := redirectingClient(http.StatusFound, map[string]string{pod: pod})
	if _, err := c.Get(t.Context(), pod, ""); !errors.Is(err, errRedirects) || len(*log) != maxRedirects+1 {
		t.Errorf("%v after %d requests", err, len(*log))
	}
}

func TestARedirectedWriteIsRepeatedOrFails(t *testing.T) {
	for _, tc := range []struct {
		code, want int
		to         string
	}{
		{307, 0, pod + "b"}, {308, 0, pod + "b"},
		{301, 301, pod + "b"}, {302, 302, pod + "b"}, {303, 303, pod + "b"},
		{307, 307, "https://other.example/"},
	} {
		c, log := redirectingClient(tc.code, map[string]string{pod + "a": tc.to})
		err := c.Put(t.Context(), pod+"a", "text/plain", []byte("x"), Precondition{})
		want := []string{"PUT " + pod + "a Authorization"}
		if tc.want == 0 {
			want = append(want, "PUT "+tc.to+" Authorization")
		}
		if Status(err) != tc.want || !cmp.Equal(want, *log) {
			t.Errorf("%d to %s: %v after %v", tc.code, tc.to, err, *log)
		}
	}
}
