// Bugs that do not crash, under `explore`, `learn` and `analyze`, and what a deadlock's recording says.
#include "tests/explore/explore_fixture.h"

namespace retread::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::Not;

class DeadThings : public ExploreTest {
 protected:
  static Words subject(const std::string& way) { return {test_program("dead_things"), way}; }

  [[nodiscard]] Outcome analysed(const std::string& way) const {
    fs::remove_all(recording);
    EXPECT_EQ(run_retread(Words{"record", "-o", recording, "--"} + subject(way)).status, 0);
    return run_retread({"analyze", recording});
  }
};

TEST_F(DeadThings, AUseAfterFreeFailsWithItsThreeStacks) {
  const Outcome explored = explore({}, subject("free"));
  expect_failure(explored, "use after free");
  const auto stacks =
      ContainsRegex("free[^\n]*\n[^\n]*in main\n.*read[^\n]*\n[^\n]*in use\n.*allocated at\n[^\n]*in main\n");
  EXPECT_THAT(explored.err, stacks);
  EXPECT_THAT(run_retread({"analyze", recording}).out, AllOf(testing::StartsWith("use after free"), stacks));
  EXPECT_THAT(run_retread({"show", recording}).out, HasSubstr("the run has a use after free"));
  expect_silence(explore({"--ignore-lifetimes", "--runs", "30"}, subject("free")));
}

TEST_F(DeadThings, SoDoTheOtherKinds) {
  expect_failure(explore({}, subject("lock")), "use of a destroyed lock");
  expect_failure(explore({}, subject("stack")), "use of an ended thread's stack");
  // libc notices some of these itself.
  EXPECT_THAT(explore({}, subject("twice")).err, HasSubstr("retread: double free"));
}

TEST_F(DeadThings, WhatIsAliveAgainIsNoFailure) {
  expect_silence(explore({"--runs", "20"}, subject("reuse")));
  EXPECT_EQ(analysed("reuse").out, "no findings\n");
}

TEST_F(DeadThings, LearnProvesAGuardAgainstThem) {
  const std::string file = folder / "constraints";
  const Outcome learned = run_retread(Words{"learn", "-c", file, "--runs", "2", "--"} + subject("free"));
  EXPECT_THAT(learned.err, HasSubstr("the run fails (use after free), and under its guard it passes"));
  expect_silence(explore({"--under", file, "--runs", "30"}, subject("free")));
}

TEST_F(DeadThings, ARecordingWithOneTestsNothing) {
  EXPECT_THAT(analysed("stack").out,
              ContainsRegex("^use of an ended thread's stack on 0x[0-9a-f]* in the stack of thread 2"));
  const Words learn{"learn", "-c", folder / "constraints", recording};
  EXPECT_THAT(run_retread(learn).err, HasSubstr("so nothing in it counts as tested"));
  EXPECT_THAT(run_retread(learn + Words{"--ignore-lifetimes"}).err, Not(HasSubstr("nothing in it")));
}

TEST_F(DeadThings, AnalyzeSeesWhatHidesBesideThem) {
  for (const auto& [way, finding] : {std::pair("local", "data race on `counter`, a thread-local of thread 1"),
                                     {"environment", "data race on the environment"},
                                     {"fork", "lock held across a fork on `lock`"},
                                     {"reader", "second read lock against a writer on `settings_lock`"}})
    EXPECT_THAT(analysed(way).out, AllOf(testing::StartsWith(finding), testing::EndsWith("\n1 finding\n")));
}

TEST_F(DeadThings, ARareInversionIsAimedAtAndItsRecordingSaysWhoWaitsForWhom) {
  for (const char* seed : {"1", "2", "3"})
    expect_failure(explore({"--runs", "10", "--seed", seed, "--no-reduce"}, subject("inversion")),
                   "deadlock");
  const std::string wait =
      "waits for thread [2-5], which holds the mutex at 0x[0-9a-f]* \\(`accounts[^`]*`\\+";
  const Outcome replayed = replay();
  EXPECT_THAT(replayed.err, AllOf(HasSubstr("the run ends in a deadlock"),
                                  ContainsRegex("in transfer at dead_things.c:[0-9]* " + wait + "80"),
                                  ContainsRegex(wait + "200"),
                                  ContainsRegex("thread 1 in main [^\n]* waits for the end of thread")));
  EXPECT_THAT(run_retread({"show", recording}).out,
              AllOf(HasSubstr("ended     in a deadlock"), ContainsRegex(wait)));
}

TEST_F(DeadThings, AnAnalysisOfACrashLeadsWithItsLikelyCause) {
  expect_failure(explore({}, buggy("two_variables")), "killed by SIGABRT");
  const Outcome analysed = run_retread({"analyze", recording});
  EXPECT_EQ(analysed.status, 1);
  EXPECT_THAT(analysed.out,
              ContainsRegex("^the likely cause of the failure[^\n]*\natomicity violation on .*buggy.cpp"));
  EXPECT_THAT(run_retread({"show", recording}).out, HasSubstr("which failed"));
}

}  // namespace
}  // namespace retread::test
