// Seeds, budgets, interruptions, jobs, shards, the database, and learning.
#include <algorithm>
#include <csignal>
#include <filesystem>
#include <map>

#include "tests/explore/explore_fixture.h"

namespace retread::test {
namespace {

TEST_F(ExploreTest, TheSameSeedGivesTheSameRuns) {
  const auto outputs = [this](const std::string& seed) {
    const std::string log = folder.write("log", "");
    expect_silence(
        explore({"--runs", "15", "--seed", seed, "--check", "cat >>" + log}, correct("pipe_order", 4)));
    return contents_of(log);
  };
  const std::string first = outputs("1");
  EXPECT_EQ(outputs("1"), first);
  EXPECT_NE(outputs("2"), first);
}

TEST_F(ExploreTest, StopsAtItsBudgetEvenWithinARun) {
  expect_silence(explore({"--budget", "1", "--timeout", "1000"}, {"sh", "-c", "while :; do :; done"}));
}

TEST_F(ExploreTest, ShowsProgressAndStopsOnCtrlCWithItsDatabaseWhole) {
  const std::string database = folder / "coverage";
  const Words slow{"--database", database, "--budget", "100", "--jobs", "2", "--check", "sleep 0.3"};
  Process campaign(Words{"sh", "-c", R"(exec "$@" 2>&1)", "sh"} + explore_command(slow, correct("queue")));
  ASSERT_TRUE(campaign.wait_for_output("so far no failure in"));
  kill(-campaign.id(), SIGINT);
  const Outcome stopped = campaign.wait();
  EXPECT_EQ(stopped.status, 130) << stopped;
  EXPECT_THAT(stopped.out, HasSubstr("interrupted; no failure in"));
  EXPECT_FALSE(fs::exists(recording));
  const Outcome resumed = explore({"--database", database, "--runs", "1"}, correct("published", 0));
  expect_silence(resumed);
  EXPECT_GT(number_before("dependences", resumed), 4);
}

TEST_F(ExploreTest, JobsShareTheRunsAndAgreeOnOneFailure) {
  EXPECT_EQ(number_before("runs", explore({"--jobs", "3", "--runs", "10"}, correct("queue"))), 10);
  const Outcome explored = explore({"--jobs", "3"}, buggy("stopped_device"));
  expect_failure(explored, "killed by SIGABRT");
  EXPECT_EQ(explored.err.find(" failed: "), explored.err.rfind(" failed: "));
  const auto headline = [](const Outcome& outcome) {
    return outcome.err.substr(outcome.err.find("retread: run "), 24);
  };
  EXPECT_EQ(headline(explore({"--jobs", "3", "--no-reduce"}, buggy("stopped_device"))), headline(explored));
}

TEST_F(ExploreTest, GnuParallelRunsTheShardsOfACampaignAndMergeCombinesThem) {
  // Which shard gets an iRoot depends on the build id, so one campaign may leave a shard with nothing to do.
  std::map<std::string, std::vector<int>> runs_left;
  for (int seed = 0; seed < repetitions(6, 40); ++seed) {
    const Words command = seed % 2 == 0 ? correct("queue") : correct("phases");
    for (const char* name : {"part-1", "part-2", "all"}) std::filesystem::remove(folder / name);
    const Words maple{"--strategy", "maple", "--seed", std::to_string(seed), "--database"};
    const Words shard =
        Words{"explore", "--shard", "{}/2"} + maple + Words{folder / "part-{}", "--"} + command;
    const Outcome spread =
        run(Words{"parallel", "--will-cite", "--quote", retread_path()} + shard + Words{":::", "1", "2"},
            {.environment = {"HOME=" + folder.path()}});
    ASSERT_EQ(spread.status, 0) << spread;
    const Outcome merged = run_retread({"merge", "-o", folder / "all", folder / "part-1", folder / "part-2"});
    ASSERT_EQ(merged.status, 0) << merged;
    for (const char* name : {"part-1", "part-2", "all"}) {
      runs_left[name].push_back(number_before("runs", explore(maple + Words{folder / name}, command)));
    }
  }
  // One part leaves iRoots to test, and both leave nothing but the first run and three profiles.
  EXPECT_GT(std::ranges::max(runs_left["part-1"]), 4);
  EXPECT_GT(std::ranges::max(runs_left["part-2"]), 4);
  EXPECT_THAT(runs_left["all"], testing::Each(4));
  expect_refusal(run_retread({"merge", "-o", folder / "all", folder / "part-1", folder.write("other", "{}")}),
                 "other");
}

TEST_F(ExploreTest, CTestRunsTheShardsOfACampaign) {
  folder.write("CMakeLists.txt", R"(cmake_minimum_required(VERSION 3.22)
    project(user NONE)
    enable_testing()
    include(${HELPER})
    retread_add_explore_test(NAME good COMMAND ${CORRECT} queue SHARDS 2 OPTIONS --runs 5)
    retread_add_explore_test(NAME bad COMMAND ${BUGGY} two_variables))");
  const Outcome configured =
      run({"cmake", "-S", folder.path(), "-B", folder / "build", "-DRETREAD_EXECUTABLE=" + retread_path(),
           "-DHELPER=" + source_path("explorer/RetreadExplore.cmake"), "-DCORRECT=" + test_program("correct"),
           "-DBUGGY=" + test_program("buggy")});
  ASSERT_EQ(configured.status, 0) << configured;
  for (int round = 0; round < 2; ++round) {
    EXPECT_THAT(run({"ctest", "--test-dir", folder / "build"}).out, HasSubstr("1 tests failed out of 3"));
    EXPECT_EQ(run_retread({"replay", folder / "build/bad.failure"}).status, 134);
  }
}

TEST_F(ExploreTest, LearnsFromItsPassingRuns) {
  const std::string constraints = folder / "constraints";
  const auto dependences = [&](const std::string& runs) {
    const Outcome explored = explore({"-c", constraints, "--runs", runs}, correct("queue"));
    expect_silence(explored);
    return number_before("dependence", explored);
  };
  const int from_one_run = dependences("1");
  EXPECT_GT(dependences("8"), from_one_run);
  EXPECT_EQ(run_retread(Words{"protect", "-c", constraints, "--"} + correct("queue")).status, 0);
  EXPECT_THAT(explore({"-c", folder / "other"}, buggy("two_variables")).err,
              HasSubstr("only the run without forced switches"));
}

TEST_F(ExploreTest, LearnMeetsAFailureThatNeedsAGuidedSchedule) {
  const Outcome learned = run_retread(Words{"learn", "-c", folder / "constraints", "--runs", "8", "--"} +
                                      buggy("two_stages", 20));
  EXPECT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(learned.err,
              HasSubstr("found a bug: with this window forced open the run fails (killed by SIGABRT)"));
}

TEST_F(ExploreTest, RefusesBadInputAndLosesNothing) {
  const Words command = correct("queue");
  expect_refusal(explore({"--strategy", "luck"}, command), "the strategies are default, maple");
  expect_refusal(explore({"--shard", "3/2"}, command), "--shard takes I/N");
  expect_refusal(explore({"--depth", "2"}, command), "--depth goes with --strategy pct");
  expect_refusal(explore({"--from", "earlier"}, {}), "--from goes with --strategy force");
  expect_refusal(explore({"--strategy", "force", "--from", "earlier"}, command), "from the recording");
  expect_refusal(explore({"--strategy", "force", "--from", "/no/such/recording"}, {}), "/no/such/recording");
  expect_refusal(explore({}, {}), "no command to run");
  expect_refusal(explore({"--check", "/no/such/check"}, command), "cannot run the check");
  expect_refusal(explore({}, {"/no/such/program"}), "/no/such/program", 127);
  expect_refusal(explore({"--database", folder / "no/coverage"}, command), "cannot write");
  for (const auto& [text, cause] : std::vector<std::pair<std::string, std::string>>{
           {"notes", "not valid JSON"},
           {R"({"format": "retread-coverage", "version": 2})", "version 2"},
           {R"({"format": "retread-coverage", "version": 1, "modules": [], "shared_sites": ["x"]})",
            "hexadecimal"}}) {
    expect_refusal(explore({"--database", folder.write("coverage", text)}, command), cause);
    EXPECT_EQ(contents_of(folder / "coverage"), text);
  }
  expect_refusal(run_retread(Words{"explore", "-o", folder.path(), "--"} + command), "not empty");
}

}  // namespace
}  // namespace retread::test
