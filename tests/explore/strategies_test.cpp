// What each named strategy promises beyond finding a failure.
#include "tests/explore/explore_fixture.h"

namespace retread::test {
namespace {

TEST_F(ExploreTest, EachSerialStrategyFindsALostUpdate) {
  for (const char* strategy : {"maple", "pct", "random", "chess", "force"}) {
    SCOPED_TRACE(strategy);
    expect_failure(explore({"--strategy", strategy, "--check", "grep -x 2"}, buggy("wrong_sum")),
                   "the check");
  }
}

TEST_F(ExploreTest, ChessSaysWhenTheSpaceIsExhausted) {
  const Outcome explored = explore({"--strategy", "chess"}, correct("published", 0));
  expect_silence(explored);
  EXPECT_THAT(explored.err, HasSubstr("the space is exhausted: every schedule has been tried"));
  EXPECT_THAT(explore({"--strategy", "chess", "--runs", "5"}, correct("queue")).err,
              Not(HasSubstr("exhausted")));
}

TEST_F(ExploreTest, MapleFindsADeadlock) {
  expect_failure(explore({"--strategy", "maple"}, buggy("deadlock")), "deadlock");
}

TEST_F(ExploreTest, MapleReportsCoverageAndTestsOnlyWhatIsNewForASecondInput) {
  // What one campaign happens to predict depends on the build id, which orders the sites.
  int with_database = 0;
  int without = 0;
  for (const std::string seed : {"0", "1", "2", "3", "4", "5", "6", "7"}) {
    const Words maple{"--strategy", "maple", "--seed", seed};
    const Words options = maple + Words{"--database", folder / seed};
    const Outcome first = explore(options, correct("queue", 2));
    expect_silence(first);
    EXPECT_THAT(first.err, testing::ContainsRegex(
                               "idiom 1: [1-9][0-9]* of [0-9]+ iRoots exposed, [0-9]+ failed, 0 untested"));
    EXPECT_THAT(first.err, HasSubstr("idiom 6: "));
    with_database += number_before("runs", explore(options, correct("queue", 3)));
    without += number_before("runs", explore(maple, correct("queue", 3)));
  }
  EXPECT_LT(2 * with_database, without);
}

TEST_F(ExploreTest, SpeedReportsTheRacesOfPassingRuns) {
  const Outcome explored = explore({"--strategy", "speed", "--runs", "2"}, buggy("wrong_sum"));
  EXPECT_EQ(explored.status, 1) << explored;
  EXPECT_THAT(explored.err, testing::ContainsRegex("run 1: data race on .*sum"));
  EXPECT_EQ(replay().status, 0);
  expect_silence(explore({"--strategy", "speed", "--runs", "3"}, correct("published")));
  expect_failure(explore({"--strategy", "speed", "--no-races", "--runs", "42"}, buggy("slow_rival")),
                 "killed by SIGABRT");
}

TEST_F(ExploreTest, ForceSaysWhatEachTripleChanges) {
  const Outcome explored = explore({"--strategy", "force"}, buggy("wrong_sum"));
  expect_silence(explored);
  EXPECT_THAT(explored.err,
              testing::ContainsRegex("a remote write at buggy.cpp.* between the read at .* and the write at "
                                     ".*: output changed, exit unchanged, branch path unchanged"));
  const Outcome failed = explore({"--strategy", "force"}, buggy("split_check"));
  expect_failure(failed, "killed by SIGABRT");
  EXPECT_THAT(failed.err, HasSubstr("the exit changed"));
  EXPECT_THAT(explore({"--strategy", "force"}, correct("second_look")).err,
              HasSubstr("output unchanged, exit unchanged, branch path changed"));
}

TEST_F(ExploreTest, ForceStartsFromARecording) {
  const Words program = buggy("second_comer");
  expect_silence(run(explore_command({"--strategy", "force"}, program), {.input = "hold"}));
  for (const Words& mode : {Words{}, Words{"--serial"}}) {
    const std::string origin = folder / ("origin" + std::to_string(mode.size()));
    folder.write("hold", "");
    const Outcome recorded =
        run(Words{"env", "-C", folder.path(), retread_path(), "record", "-o", origin} + mode + program,
            {.input = "hold"});
    ASSERT_EQ(recorded.status, 0) << recorded;
    const Outcome forced = explore({"--strategy", "force", "--from", origin}, {});
    expect_failure(forced, "killed by SIGABRT");
    EXPECT_THAT(forced.err, HasSubstr("the exit changed"));
    EXPECT_GT(number_before("dependences", forced), 1);
    EXPECT_EQ(number_before("of its", forced), number_before("dependences", forced));
    EXPECT_EQ(manifest().working_folder, folder.path());
  }
}

TEST_F(ExploreTest, DelayLeavesASerialRecordingOfItsFailure) {
  const Outcome explored = explore({"--strategy", "delay", "--check", "grep -x 2"}, buggy("wrong_sum"));
  expect_failure(explored, "the check");
  EXPECT_TRUE(manifest().serial);
  for (int count = 0; count < 20; ++count) EXPECT_EQ(replay().out, "1\n");
}

TEST_F(ExploreTest, DelayCatchesARaceInTheActAndKeepsItsTraps) {
  const Words options{"--strategy", "delay", "--database", folder / "coverage"};
  const Outcome explored = explore(options + Words{"--runs", "20"}, buggy("wrong_sum"));
  EXPECT_EQ(explored.status, 1) << explored;
  EXPECT_THAT(explored.err, testing::ContainsRegex("data race caught in the act on `.*sum`"));
  EXPECT_THAT(contents_of(folder / "coverage"), HasSubstr(", 256]"));
  // A near miss comes too late for a program that touches its variable once in each thread.
  EXPECT_THAT(explore(options + Words{"--runs", "2"}, buggy("wrong_sum")).err, HasSubstr("run 2: data race"));
}

TEST_F(ExploreTest, DelayIsSilentAboutOrderedAccesses) {
  expect_silence(explore({"--strategy", "delay", "--runs", "4"}, correct("mutex_counter")));
  expect_silence(explore({"--strategy", "delay", "--runs", "4"}, correct("published")));
}

TEST_F(ExploreTest, DelayCatchesCallsThatAContractForbids) {
  const auto under = [this](const std::string& rule) {
    return explore({"--strategy", "delay", "--runs", "6", "--contract",
                    folder.write("contract", "retread-contract 1\n" + rule)},
                   buggy("one_table"));
  };
  const Outcome explored = under("writes object *Table::insert  # not thread-safe\n");
  EXPECT_EQ(explored.status, 1) << explored;
  EXPECT_THAT(explored.err, testing::ContainsRegex(
                                "thread-safety violation caught in the act.*about to call .*Table::insert"));
  expect_silence(under("reads object *Table::insert\n"));
  expect_refusal(under("changes object f\n"), "line 2");
}

}  // namespace
}  // namespace retread::test
