package oidc

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/go-cmp/cmp"
)

func TestProofClaimsAsOtherClientsWriteThem(t *testing.T) {
	want := proofClaims{ID: "a", Method: "GET", URL: "https://pod.example/é", IssuedAt: jwt.NewNumericDate(time.Unix(4_000_000_000, 0))}
	for _, payload := range []string{
		`{"jti":"a","htm":"GET","htu":"https://pod.example/é","iat":4000000000}`,
		"{ \"iat\" : 4000000000.75,\r\n\t\"htu\": \"https:\\/\\/pod.example\\/\\u00e9\", \"htm\": \"GET\", \"\\u006ati\": \"a\" }\n",
		`{"jti":"a","htm":"GET","htu":"https://pod.example/é","iat":4e9,"ath":null,"x":{},"y":[null,-1.5,[]],"JTI":"b","exp":1}`,
	} {
		if got, err := parseProofClaims([]byte(payload)); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%s gives %+v, %v", payload, got, err)
		}
	}
	for _, payload := range []string{
		``, `{}`, `[]`, `{"jti":"a"}`, `{"jti":"a","iat":null}`, `{"jti":"a","iat":"1"}`, `{"jti":1,"iat":1}`, `{"jti":"a","iat":1}{}`,
		`{"jti":"a","iat":1,"jti":"b"}`, `{"jti":"a","iat":1,"htu":null,"htu":"b"}`, `{"jti":"a","iat":1,"ath":false}`, `{"jti":"a","iat":1,"x":nul}`,
		`null`, `{"JTI":"a","iat":1}`, `{"jti":"a","IAT":1}`, `{"jti":"a","iat":1,"\u006ati":"b"}`, `{"jti":"a","iat":1e300}`, "{\"jti\":\"\xff\",\"iat\":1}",
	} {
		if got, err := parseProofClaims([]byte(payload)); err == nil {
			t.Errorf("%s gives %+v", payload, got)
		}
	}
}

func FuzzProofClaimsAgreeWithEncodingJSON(f *testing.F) {
	f.Add([]byte(`{"jti":"a","htm":"GET","htu":"https:\/\/pod.example\/","iat":1.8e9,"ath":null,"x":[{},-1]}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		got, err := parseProofClaims(payload)
		if err != nil {
			return
		}
		var members map[string]json.RawMessage
		if err := json.Unmarshal(payload, &members); err != nil {
			t.Fatalf("accepted %q: %v", payload, err)
		}
		for name, text := range map[string]string{"jti": got.ID, "htm": got.Method, "htu": got.URL, "ath": got.TokenHash} {
			var want string
			if raw, ok := members[name]; ok && json.Unmarshal(raw, &want) != nil || text != want {
				t.Errorf("%q: %s is %q, want %q", payload, name, text, want)
			}
		}
		var seconds float64
		if json.Unmarshal(members["iat"], &seconds) != nil || float64(*got.IssuedAt) != math.Trunc(seconds) {
			t.Errorf("%q: iat is %d", payload, *got.IssuedAt)
		}
	})
}
