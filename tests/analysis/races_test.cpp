// The three detectors of data races, on typed traces.
#include "tests/analysis/typed_trace.h"

namespace retread::analysis {
namespace {

// Both are exact, so they must agree.
class ExactRaces : public testing::TestWithParam<const char*> {
 protected:
  static std::vector<std::string> races(const std::string& trace) { return findings_of(GetParam(), trace); }
};

TEST_P(ExactRaces, NeedAWriteAndACommonByte) {
  EXPECT_THAT(races("1 w x; 2 r x"), ElementsAre("observed: 1 w x, 2 r x"));
  EXPECT_THAT(races("1 r x; 2 r x"), IsEmpty());
  EXPECT_THAT(races("1 w1 x; 2 w1 x+1"), IsEmpty());
  EXPECT_THAT(races("1 w x+6; 2 w1 x+9"), ElementsAre("observed: 1 w x+6, 2 w1 x+9"));
}

TEST_P(ExactRaces, AreRuledOutByEachPrimitive) {
  for (const char* trace :
       {"1 lock m; 1 w x; 1 unlock m; 2 lock m; 2 w x", "1 w x; 1 start 2; 2 w x", "2 w x; 1 join 2; 1 w x",
        "1 w x; 1 post s; 2 wait s; 2 w x", "1 w x; 1 store f; 2 load f; 2 w x",
        "1 w x; 1 rmw f; 2 rmw f; 2 w x", "1 rdlock m; 1 r x; 1 unlock m; 2 lock m; 2 w x",
        "1 w x; 1 arrive b; 2 arrive b; 2 leave b; 2 w x", "1 w x; 2 new x; 2 w x"}) {
    EXPECT_THAT(races(trace), IsEmpty()) << trace;
  }
}

TEST_P(ExactRaces, SurviveWhatOnlyLooksLikeSynchronisation) {
  for (const char* trace :
       {"1 lock m; 1 w x; 1 unlock m; 2 lock n; 2 w x", "1 rdlock m; 1 w x; 1 unlock m; 2 rdlock m; 2 w x",
        "1 store f; 1 w x; 2 load f; 2 w x", "1 w x; 1 relaxed f; 2 relaxed f; 2 w x",
        "1 start 2; 1 w x; 2 w x",
        "1 arrive b; 2 arrive b; 1 leave b; 1 w x; 1 arrive b; 2 leave b; 2 w x"}) {
    EXPECT_THAT(races(trace), ElementsAre("observed: 1 w x, 2 w x")) << trace;
  }
}

TEST_P(ExactRaces, IncludeEachOfSeveralReaders) {
  EXPECT_THAT(races("2 r x; 3 r x; 4 r x; 1 join 4; 1 w x"),
              UnorderedElementsAre("observed: 2 r x, 1 w x", "observed: 3 r x, 1 w x"));
}

TEST_P(ExactRaces, IncludeFreeAndDestroy) {
  EXPECT_THAT(races("1 new x; 1 free x; 2 r x"), ElementsAre("observed: 1 free x, 2 r x"));
  EXPECT_THAT(races("1 new x; 2 r x+8000; 1 free x"), ElementsAre("observed: 2 r x+8000, 1 free x"));
  EXPECT_THAT(races("1 destroy m; 2 lock m"), ElementsAre("observed: 1 destroy m, 2 lock m"));
}

TEST_P(ExactRaces, AreFoundHoweverLongAgoTheFirstAccessWas) {
  EXPECT_THAT(races("1 w x;" + repeated("1 lock m; 1 w y+#; 1 unlock m;", 600) + "2 r x"),
              ElementsAre("observed: 1 w x, 2 r x"));
}

INSTANTIATE_TEST_SUITE_P(Detectors, ExactRaces, testing::Values("hb", "sigrace"),
                         [](const auto& test) { return test.param; });

TEST(SigRace, SuspectsNothingWhereBlocksAreOrderedOrApart) {
  EXPECT_EQ(TypedTraces("sigrace").survey("1 w x; 1 unlock m; 2 lock m; 2 w x; 3 w y"), 0);
}

TEST(SigRace, DropsAFalseHitInTheSecondReplay) {
  // So many words fill the signatures, though no word is shared.
  const std::string trace = repeated("1 w x+#;", 500) + repeated("2 w y+#; 2 r x+4;", 500);
  TypedTraces traces("sigrace");
  EXPECT_GT(traces.survey(trace), 0);
  EXPECT_THAT(traces.findings(trace), IsEmpty());
}

TEST(SigRace, LooksOnlyWhereTheFirstReplayPointed) {
  EXPECT_THAT(TypedTraces("sigrace").findings("1 w x; 2 w x"), IsEmpty());
}

std::uint64_t signs_of(const std::string& step, const std::string& trace) {
  TypedTraces traces("hb");
  traces.survey(trace);
  return traces.memo(Topic::polls, step);
}

TEST(Spinning, IsTestingAgainAfterAPauseWithNoWorkBetween) {
  EXPECT_EQ(signs_of("1 test f", "1 test f; 1 yield; 1 r other; 1 test f"), poll_waits);
  for (const char* between : {"1 r other;", "1 yield; 1 w other;", "1 yield; 1 lock m;", "1 yield; 1 r f;"}) {
    EXPECT_EQ(signs_of("1 test f", std::string("1 test f;") + between + "1 test f"), 0) << between;
  }
  EXPECT_EQ(signs_of("1 test f", "1 test f; 1 yield; 1 test f; 1 w f"), poll_waits | poll_works);
}

TEST(Spinning, IsNoLockWithoutALockedInstruction) {
  const std::string first = "1 load f spin; 1 store f set; 1 store f reset;";
  EXPECT_EQ(signs_of("1 store f set", first + "2 load f spin; 2 store f set; 2 store f reset"), poll_claims);
  EXPECT_EQ(signs_of("1 store f set", first + "2 load f spin; 2 store f set; 2 load f spin"), 0);
}

// Eraser's example of a race that the order of the locks hides from happens-before.
TEST(Lockset, FindsWhatALuckyOrderHid) {
  const std::string trace = "1 w y; 1 lock mu; 1 w v; 1 unlock mu; 2 lock mu; 2 w v; 2 unlock mu; 2 w y";
  EXPECT_THAT(findings_of("hb", trace), IsEmpty());
  EXPECT_THAT(findings_of("lockset", trace), ElementsAre("predicted: 1 w y, 2 w y"));
}

// Eraser's example of refinement: {mu1}, and then nothing.
TEST(Lockset, RefinesTheCandidates) {
  const std::string first = "3 w v; 1 lock mu1; 1 w v; 1 unlock mu1;";
  EXPECT_THAT(findings_of("lockset", first + "2 lock mu2; 2 w v"), ElementsAre("predicted: 1 w v, 2 w v"));
  EXPECT_THAT(findings_of("lockset", first + "2 lock mu2; 2 lock mu1; 2 w v"), IsEmpty());
}

TEST(Lockset, AllowsInitialisationReadSharingAndReuse) {
  for (const char* trace :
       {"1 w x; 1 w x; 2 r x; 3 r x; 1 r x", "1 w x; 2 new x; 2 w x", "2 w x; 1 join 2; 1 w x"}) {
    EXPECT_THAT(findings_of("lockset", trace), IsEmpty()) << trace;
  }
}

TEST(Lockset, CountsTheLocksOfAnHeir) {
  EXPECT_THAT(findings_of("lockset", "1 w x; 1 start 2; 1 start 3; 2 lock m; 2 w x; 3 lock n; 3 w x"),
              ElementsAre("predicted: 2 w x, 3 w x"));
}

TEST(Lockset, CountsAReadLockForReadsOnly) {
  const std::string written = "3 w x; 1 lock m; 1 w x; 1 unlock m; 2 rdlock m;";
  EXPECT_THAT(findings_of("lockset", written + "2 r x"), IsEmpty());
  EXPECT_THAT(findings_of("lockset", written + "2 w x"), ElementsAre("predicted: 1 w x, 2 w x"));
}

}  // namespace
}  // namespace retread::analysis
