package portal

import "testing"

func TestARefusalThatBlocksGoesBackToTheApplication(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice := e.member("alice")
		alice.open(e.app.url).press("Yes, continue").press("Refuse, and do not let it ask again").wantAt(e.app.url).want(200, "granted: false")
		alice.open(portalURL+"blocked").want(200, e.app.WebID).press("Let it ask again").want(200, "No application is blocked")
	})
}
