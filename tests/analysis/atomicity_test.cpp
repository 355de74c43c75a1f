// The four detectors of atomicity violations, on typed traces.
#include "tests/analysis/typed_trace.h"

namespace retread::analysis {
namespace {

TEST(Avio, ObservesTheFourUnserializableTriplesOfEight) {
  std::vector<std::string> observed;
  for (const std::string triple : {"rrr", "rrw", "rwr", "rww", "wrr", "wrw", "wwr", "www"}) {
    const std::string steps =
        "1 " + triple.substr(0, 1) + " x p; 2 " + triple[1] + " x r; 1 " + triple[2] + " x c";
    for (const std::string& finding : findings_of("avio", steps))
      observed.push_back(triple + " " + finding.substr(0, 8));
  }
  EXPECT_THAT(observed, ElementsAre("rwr observed", "rww observed", "wrw observed", "wwr observed"));
}

TEST(Avio, PredictsARemoteAccessThatCameBeforeOrAfter) {
  const std::string pair = "1 lock m; 1 r x; 1 unlock m; 1 lock m; 1 w x; 1 unlock m;";
  const std::string remote = "2 lock m; 2 w x; 2 unlock m;";
  EXPECT_THAT(findings_of("avio", pair + remote), ElementsAre("predicted: 1 r x, 2 w x, 1 w x"));
  EXPECT_THAT(findings_of("avio", remote + pair), ElementsAre("predicted: 1 r x, 2 w x, 1 w x"));
  EXPECT_THAT(findings_of("avio", pair + "1 start 2;" + remote), IsEmpty());
  EXPECT_THAT(findings_of("avio", "1 lock m; 1 r x; 1 w x; 1 unlock m;" + remote), IsEmpty());
}

TEST(Avio, LeavesOutLoopsDistantAccessesAndWaits) {
  EXPECT_THAT(findings_of("avio", "1 r x; 2 w x; 1 r x"), IsEmpty());
  EXPECT_THAT(
      findings_of("avio",
                  repeated("1 lock m; 1 r x; 1 w x; 1 unlock m; 2 lock m; 2 r x; 2 w x; 2 unlock m;", 3)),
      IsEmpty());
  EXPECT_THAT(findings_of("avio", "1 r x p; 2 w x;" + repeated("1 r y;", 1000) + "1 r x c"), IsEmpty());
  EXPECT_THAT(findings_of("avio", "1 r x p; 2 w x; 2 post s; 1 wait s; 1 r x c"), IsEmpty());
}

std::vector<std::string> broken_regions(std::initializer_list<std::string> training,
                                        const std::string& trace) {
  TypedTraces traces("atomtracker");
  for (const std::string& passing : training) {
    while (traces.survey(passing) != 0) {
    }
  }
  return traces.findings(trace);
}

// The dissertation's figure 3.5.
TEST(AtomTracker, ReportsRegionsThatCannotBeOrdered) {
  const std::string training = "1 w x i1; 1 r x i2; 1 r y i3; 1 r x i4; 1 w x i4; 2 r x j1; 2 w y j2";
  const std::string start = "1 w x i1; 2 r x j1; 1 r x i2; 1 r y i3; 2 w y j2;";
  EXPECT_THAT(broken_regions({training}, start + "1 r x i4"), IsEmpty());
  EXPECT_THAT(broken_regions({training}, start + "1 w x i4"),
              ElementsAre("observed: 1 w x i1, 2 r x j1, 1 w x i4"));
}

// Figure 3.6.
TEST(AtomTracker, RemembersARegionThatHasEnded) {
  EXPECT_THAT(broken_regions({"1 r x; 1 r y; 2 w y; 2 w x"}, "1 r x; 2 w y; 1 r y; 1 wait s; 2 w x"),
              ElementsAre("observed: 2 w y, 1 r y, 1 r x, 2 w x"));
}

// Figure 3.1: the first two reads can be moved together, but the third access cannot join them.
TEST(AtomTracker, CutsARegionWhereTrainingInterruptedIt) {
  const std::string training = "1 r x i1; 2 w y j1; 1 r y i2; 2 w x j2; 2 wait s; 1 r x i3";
  EXPECT_THAT(broken_regions({training}, training), IsEmpty());
  EXPECT_THAT(
      broken_regions({"1 r x i1; 1 r y i2; 2 w x j2; 1 r x i3"}, "1 r x i1; 1 r y i2; 2 w x j2; 1 r x i3"),
      IsEmpty());
  EXPECT_THAT(
      broken_regions({"1 r x i1; 1 r y i2; 1 r x i3; 2 w x j2"}, "1 r x i1; 1 r y i2; 2 w x j2; 1 r x i3"),
      ElementsAre("observed: 1 r x i1, 2 w x j2, 1 r x i3"));
}

// Figure 3.2(a): a deposit in two critical sections.
TEST(AtomTracker, LooksThroughAHarmlessCriticalSection) {
  const auto deposit_around = [](const std::string& other) {
    return "1 lock l; 1 r balance; 1 unlock l; 2 lock l;" + other +
           "; 2 unlock l; 1 lock l; 1 w balance; 1 unlock l";
  };
  EXPECT_THAT(broken_regions({deposit_around("2 r balance")}, deposit_around("2 w balance")),
              ElementsAre("observed: 1 r balance, 2 w balance, 1 w balance"));
}

TEST(AtomTracker, CutsBeforeACriticalSectionAndAtTheTopOfALoop) {
  const std::string section = "1 lock l; 1 r y; 1 r x again; 1 unlock l";
  EXPECT_THAT(
      broken_regions({"1 r x; 1 w y first; 2 w x;" + section}, "1 r x; 1 w y first; 2 w y;" + section),
      IsEmpty());
  const std::string round = "1 r y; 1 r x; 1 w x;";
  const std::string training = round + "2 w x;" + round;
  EXPECT_THAT(broken_regions({training}, round + "2 w y;" + round), IsEmpty());
  EXPECT_THAT(broken_regions({training}, "1 r y; 1 r x; 2 w x; 1 w x"),
              ElementsAre("observed: 1 r x, 2 w x, 1 w x"));
}

TEST(AtomTracker, MakesNoRegionOfCodeThatTrainingNeverRan) {
  EXPECT_THAT(broken_regions({"2 w x"}, "1 r x; 2 w x; 1 w x"), IsEmpty());
}

TEST(PSet, ReportsAPredecessorThatTheTestsNeverShowed) {
  TypedTraces traces("pset");
  traces.tell(Topic::tested, "1 r x", lore_covered);
  traces.allow("1 r x", "2 w x");
  EXPECT_THAT(traces.findings("2 w x; 1 r x"), IsEmpty());
  EXPECT_THAT(traces.findings("3 w x; 1 r x"), ElementsAre("observed: 3 w x, 1 r x"));
  // The dependence is not immediate.
  EXPECT_THAT(traces.findings("3 w x; 3 r x; 1 r x"), IsEmpty());
  traces.tell(Topic::tested, "3 w x", lore_ignored);
  EXPECT_THAT(traces.findings("3 w x; 1 r x"), IsEmpty());
}

TEST(PSet, TakesAnInstructionThatReadsAndWritesForOneWrite) {
  TypedTraces traces("pset");
  traces.allow("3 r x", "2 w x");
  traces.allow("4 w x", "3 r x");
  EXPECT_THAT(traces.findings("2 w x; 3 r x; 4 before-w x; 4 w x"), IsEmpty());
  EXPECT_THAT(traces.findings("2 w x; 4 before-w x; 4 w x"), ElementsAre("observed: 2 w x, 4 w x"));
}

TEST(PSet, ReportsAnAccessThatCameTooEarly) {
  TypedTraces traces("pset");
  traces.tell(Topic::tested, "1 r x", lore_covered | lore_follows);
  traces.allow("1 r x", "2 w x");
  EXPECT_THAT(traces.findings("2 w x; 1 r x"), IsEmpty());
  EXPECT_THAT(traces.findings("1 w x; 1 r x"), ElementsAre("observed: 1 r x"));
}

TEST(PSet, ReportsNewSharingUnlessCreationOrdersIt) {
  EXPECT_THAT(findings_of("pset", "1 w x; 2 r x"), ElementsAre("observed: 1 w x, 2 r x"));
  EXPECT_THAT(findings_of("pset", "1 w x; 1 start 2; 2 r x"), IsEmpty());
}

TEST(LifeTx, IsBrokenOnlyBetweenCutpoints) {
  TypedTraces traces("lifetx");
  for (const char* step : {"1 w x", "1 w y", "2 r x", "2 r y"})
    traces.tell(Topic::tested, step, lore_covered);
  traces.tell(Topic::tested, "1 loop top", lore_cut);
  EXPECT_THAT(traces.findings("1 w x; 2 r x; 2 r y; 1 w y"),
              ElementsAre("observed: 1 w x, 2 r x, 2 r y, 1 w y"));
  EXPECT_THAT(traces.findings("1 w x; 2 r x; 1 w y; 2 r y"), IsEmpty());
  EXPECT_THAT(traces.findings("1 w x; 2 r x; 2 r y; 1 loop top; 1 w y"), IsEmpty());
  EXPECT_THAT(traces.findings("1 w x; 2 r x; 2 r y; 1 wait s; 1 w y"), IsEmpty());
}

}  // namespace
}  // namespace retread::analysis
