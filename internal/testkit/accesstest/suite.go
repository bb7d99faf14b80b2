package accesstest

import (
	"fmt"
	"testing"
)

// Run runs every test on one new Pod.
func Run(t *testing.T, s Server) {
	pod := NewPod(t, s)
	for i, test := range []struct {
		name string
		run  func(*testing.T, *Pod)
	}{
		{"NewRulesKeepInheritedOnesAndTheOwnersControl", keepsInherited},
		{"ContainerGrantReachesDescendantsWithTheirOwnRules", reachesDescendants},
		{"WithdrawalRemovesRulesThatWereCopiedDown", removesCopies},
		{"GrantedTwiceAndWithdrawnOnceLeavesNoRule", grantedTwice},
		{"WithdrawingOneOfTwoSparesTheOtherAndTheOwnersRules", twoConsents},
		{"OpeningAgainReplacesAgentsAndModes", reopens},
		{"RuleThatTheOwnerRemovedLeavesCopiesAtTheNextOpen", refreshesCopies},
		{"CopyThatTheOwnerEditedIsKept", keepsEdits},
		{"PatternOpensOnlyTheDocumentsThatMatch", patterns},
		{"ResourceThatDoesNotExistYet", awaitsResource},
		{"WithdrawalOfWhatNeverExistedLeavesNothing", removesCreatedContainers},
		{"OwnerIsToldOfAccessThatRemains", remaining},
		{"WeakenedETagsDoNotStopAWithdrawal", weakETags},
		{"RewrittenETagsFailClearly", rewrittenETags},
		{"RacingWriterDoesNotReviveAWithdrawnRule", noRevival},
		{"RuleCopiedDuringAWithdrawalDoesNotSurviveIt", copyRace},
		{"TwoWithdrawalsAtOnceLeaveNoDocument", closeRace},
		{"OneDocumentTakesFewRequests", fewRequests},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, pod.In(t, fmt.Sprintf("t%d/", i))) })
	}
	t.Run("ConsentDirectoryOpensOnlyAsShared", func(t *testing.T) { shares(t, pod.In(t, "dco-consent/")) })

	// This one walks the whole Pod, so it has a small one to itself.
	t.Run("WholePodGrantSparesTheConsentDirectoryAndTheProfile", func(t *testing.T) {
		wholePod(t, pod.otherPod(t))
	})
}
