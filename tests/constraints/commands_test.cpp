#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

class Learn : public ProtectTest {
 protected:
  Learn() { program = copy_program("check_then_use"); }
};

class Protect : public Learn {
 protected:
  void SetUp() override { ASSERT_EQ(learn({program}, 1).status, 0); }
  void rebuild() const {
    fs::copy_file(test_program("check_then_use_rebuilt"), program, fs::copy_options::overwrite_existing);
  }
};

TEST_F(Learn, SaysWhatEachRunAddedAndHidesItsOutput) {
  const Outcome outcome = learn({"sh", "-c", "echo noise; " + program}, 2);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "");
  EXPECT_THAT(outcome.err, testing::ContainsRegex("run 1 of 2: \\+[1-9].*run 2 of 2: no new"));
}

TEST_F(Learn, LeavesTheFileAloneWhenNoRunPasses) {
  EXPECT_EQ(learn({"false"}).status, 1);
  EXPECT_FALSE(fs::exists(constraints));
}

TEST_F(Learn, GivesEveryRunTheSameInput) {
  const Outcome outcome = learn({"grep", "-q", "needle"}, 3, {.input = "needle\n"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.err, Not(HasSubstr("not learned from")));
}

TEST_F(Learn, WritesTheSameFileForTheSameSeed) {
  ASSERT_EQ(learn({program}).status, 0);
  const std::string first = contents_of(constraints);
  fs::remove(constraints);
  ASSERT_EQ(learn({program}).status, 0);
  EXPECT_EQ(contents_of(constraints), first);
}

TEST_F(Learn, TwiceAtOnceIntoOneFileLosesNothing) {
  // Each has read the file, and then waits until the other has too.
  const auto teacher = [this](const std::string& own, const std::string& other, const std::string& subject) {
    return Words{retread_path(), "learn", "-c", constraints, "--runs", "1", "--", "sh", "-c"} +
           Words{R"(touch "$0"; until test -e "$1"; do sleep 0.1; done; exec "$2" 5)", folder / own,
                 folder / other, subject};
  };
  Process one(teacher("one", "two", test_program("hot_loop")));
  Process two(teacher("two", "one", test_program("pipeline")));
  EXPECT_EQ(one.wait().status, 0);
  EXPECT_EQ(two.wait().status, 0);
  EXPECT_THAT(contents_of(constraints), testing::AllOf(HasSubstr("hot_loop.c:"), HasSubstr("pipeline.cpp:")));
}

TEST_F(Learn, RefusesAFailingRecording) {
  record({"false"});
  expect_refusal(run_retread({"learn", "-c", constraints, recording}), "exited with status 1");
  EXPECT_FALSE(fs::exists(constraints));
}

TEST_F(Learn, LeavesOutARecordingThatDivergesUnlessAllDo) {
  const std::string good = folder / "good";
  ASSERT_EQ(run_retread({"record", "--serial", "-o", good, "--", test_program("hot_loop"), "5"}).status, 0);
  ASSERT_EQ(record({"echo", "aaa"}).status, 0);
  Manifest edited = manifest();
  edited.arguments.back() = "bbb";
  set_manifest(edited);

  expect_refusal(run_retread({"learn", "-c", constraints, recording}), "the replay diverged");
  EXPECT_FALSE(fs::exists(constraints));
  const Outcome learned = run_retread({"learn", "-c", constraints, recording, good});
  EXPECT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(learned.err, testing::ContainsRegex("warning: cannot replay .*recording: .*it is left out"));
  EXPECT_THAT(contents_of(constraints), HasSubstr("hot_loop.c:"));
}

TEST_F(Learn, NamesAFolderThatIsNotThere) {
  constraints = folder / "absent/constraints.json";
  expect_refusal(learn({program}), "No such file or directory");
}

TEST_F(Protect, RefusesARebuiltProgram) {
  const std::string before = contents_of(constraints);
  rebuild();
  expect_refusal(protect({program}), "has changed since");
  expect_refusal(protect({"sh", "-c", program}), "has changed since");
  expect_refusal(learn({program}), "has changed since");
  EXPECT_EQ(contents_of(constraints), before);
}

TEST_F(Protect, RefusesAnotherProgram) {
  expect_refusal(protect({test_program("pipeline")}), "build id differs");
}

TEST_F(Protect, FollowsAProgramThatMovedAndAShellThatStartsIt) {
  fs::rename(program, folder / "moved");
  const Outcome outcome = protect({"sh", "-c", folder / "moved hostile && exit 7"});
  EXPECT_EQ(outcome.status, 7) << outcome;
  EXPECT_EQ(outcome.err, "");
}

TEST_F(Protect, WarnsWhenNothingWasProtected) {
  const Outcome outcome = protect({"true"});
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, HasSubstr("nothing was protected"));
}

TEST_F(Protect, OnlyLogsWhenObserving) {
  EXPECT_EQ(protect({program, "hostile"}, {"--observe"}).status, 128 + SIGSEGV);
  EXPECT_THAT(contents_of(log), HasSubstr(R"("outcome": "observed")"));
}

TEST_F(Protect, GivesUpAtTheStallLimit) {
  EXPECT_EQ(protect({program, "hostile"}, {"--stall-limit", "1"}).status, 128 + SIGSEGV);
  EXPECT_THAT(contents_of(log), HasSubstr(R"("outcome": "unresolved")"));
}

TEST_F(Protect, LogsWhereTheThreadWasHeld) {
  ASSERT_EQ(protect({program, "hostile"}).status, 0);
  EXPECT_THAT(
      contents_of(log),
      testing::ContainsRegex(R"re("variable": "session".*"backtrace": \[[^]]*"hang_up"[^]]*libc.so)re"));
}

TEST_F(Protect, LeavesOutWhatTheBudgetCannotPayForAndSaysSo) {
  EXPECT_EQ(protect({program, "hostile"}, {"--max-overhead", "0"}).status, 0)
      << "a proven guard is never dropped";
  expect_refusal(protect({program}, {"--max-overhead", "much"}), "takes a percentage");
  edit("constraints.json", R"("standing": "proven")", R"("standing": "presumed")");
  const Outcome dropped = protect({program, "hostile"}, {"--max-overhead", "0"});
  EXPECT_EQ(dropped.status, 128 + SIGSEGV);
  EXPECT_THAT(dropped.err, HasSubstr("dropped presumed guards"));
  EXPECT_THAT(run_retread({"show", "--max-overhead", "0", constraints}).out,
              testing::ContainsRegex("3 unprotected.*too often for the budget:\n.*check_then_use.c"));
}

TEST_F(Protect, SaysWhenItHasNothingToEnforce) {
  edit("constraints.json", R"("standing": "proven")", R"("standing": "allowed")");
  EXPECT_THAT(protect({program}).err, HasSubstr("has no guard to enforce"));
}

TEST_F(Learn, ExplainsWhyItHasFoundNoSites) {
  EXPECT_THAT(learn({"true"}, 1).err, HasSubstr("it has run only one thread"));
  EXPECT_THAT(learn({"sh", "-c", "true | true"}, 1).err, HasSubstr("separate processes"));
}

TEST_F(Protect, HasItsFileShown) {
  const Outcome outcome = run_retread({"show", constraints});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out, testing::ContainsRegex("write check_then_use.c:[0-9]+ in hang_up"));
}

}  // namespace
}  // namespace retread::test
