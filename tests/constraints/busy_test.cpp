// The bugs of tests/busy, in which nothing sleeps. bench/guards has the failure rates and the costs of all of
// them.
#include <regex>

#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

class BusyTest : public ProtectTest {
 protected:
  void build(const std::string& host, const std::string& bug) {
    source = source_path("tests/busy/" + host);
    ASSERT_NO_FATAL_FAILURE(
        compile(source, {"-O2", "-g", "-DBUG=" + bug, host.ends_with(".c") ? "-std=gnu11" : "-std=c++20"}));
  }

  // All the lines of the host's that the text names bear the bug's mark, and there are some.
  void expect_only_lines_of(const std::string& bug, const std::string& text) const {
    std::istringstream lines(contents_of(source));
    int named = 0;
    int number = 1;
    for (std::string line; std::getline(lines, line); ++number) {
      if (text.find(fs::path(source).filename().string() + ":" + std::to_string(number) + " ") ==
          std::string::npos)
        continue;
      EXPECT_THAT(line, testing::ContainsRegex("// bug:.* " + bug)) << text;
      ++named;
    }
    EXPECT_GT(named, 0) << text;
  }

  // The explorer stands in for a heavy load that only usually fails. How many runs it needs for the bug
  // depends on the build id, so the guarded program gets twice as many as the bare one has taken.
  void expect_protection() const {
    const Words explore{"explore", "--no-reduce", "-o"};
    const Outcome bare = run_retread(explore + Words{folder / "bare", "--", program});
    std::smatch failed;
    ASSERT_TRUE(std::regex_search(bare.err, failed, std::regex("run ([0-9]+) failed"))) << bare;
    const std::string runs = std::to_string(std::max(30, 2 * std::stoi(failed[1])));
    const Outcome explored = run_retread(
        explore + Words{folder / "guarded", "--runs", runs, "--under", constraints, "--", program});
    EXPECT_EQ(explored.status, 0) << explored;
    EXPECT_EQ(protect({program, "50000"}).status, 0);
  }

  std::string source;
};

class BusyBug : public BusyTest, public testing::WithParamInterface<Words> {};

TEST_P(BusyBug, IsFoundNamedKeptAndGuarded) {
  const std::string bug = GetParam()[1];
  ASSERT_NO_FATAL_FAILURE(build(GetParam()[0], bug));
  const Outcome learned = learn({program}, 3);
  ASSERT_EQ(learned.status, 0) << learned;
  ASSERT_THAT(learned.err, HasSubstr("found a bug"));
  expect_only_lines_of(bug, learned.err);
  const fs::path failure = fs::directory_iterator(constraints + ".failures")->path();
  EXPECT_THAT(learned.err, HasSubstr("retread replay " + failure.string()));
  EXPECT_THAT(run_retread({"replay", failure}).status,
              testing::AnyOf(1, 128 + SIGSEGV, 128 + SIGABRT, 128 + SIGKILL));
  expect_protection();
}

INSTANTIATE_TEST_SUITE_P(Bugs, BusyBug,
                         testing::Values(Words{"store.c", "split_increment"},
                                         Words{"store.c", "use_after_unlock"},
                                         Words{"store.c", "crossed_locks"},
                                         Words{"catalog.cpp", "empty_then_pop"}),
                         [](const auto& test) { return test.param[1]; });

TEST_F(BusyTest, IsGuardedFromPassingRecordingsAlone) {
  ASSERT_NO_FATAL_FAILURE(build("store.c", "split_increment"));
  // Without forced switches, no thread comes into another's window in so short a run.
  ASSERT_EQ(run_retread({"record", "--serial", "-o", recording, "--", program, "320"}).status, 0);
  const Outcome learned = run_retread({"learn", "-c", constraints, recording});
  EXPECT_THAT(learned.err, HasSubstr("with 0 proven"));
  expect_protection();
}

TEST_F(BusyTest, GetsAHotFixFromTheExplorersRecording) {
  ASSERT_NO_FATAL_FAILURE(build("store.c", "split_increment"));
  ASSERT_EQ(
      run_retread({"explore", "--strategy", "random", "--no-reduce", "-o", recording, "--", program}).status,
      1);
  expect_only_lines_of("split_increment", run_retread({"explain", recording}).out);
  const Outcome learned = run_retread({"learn", "-c", constraints, "--avoid", recording});
  ASSERT_EQ(learned.status, 0) << learned;
  expect_only_lines_of("split_increment", learned.out);
  EXPECT_THAT(learned.err, HasSubstr("retread: checked: "));
  EXPECT_THAT(contents_of(constraints),
              HasSubstr(R"("origin": "hot-fix", "stake": "damage", "keyed": true)"));
  expect_protection();
}

TEST_F(BusyTest, HasNoBugFoundInItsCorrectBuild) {
  ASSERT_NO_FATAL_FAILURE(build("store.c", "no_bug"));
  const Outcome learned = learn({program}, 5);
  EXPECT_THAT(learned.err, testing::AllOf(HasSubstr("windows: 0 proven to fail"), Not(HasSubstr("warning"))));
  EXPECT_EQ(protect({program, "50000"}).status, 0);
}

TEST_F(BusyTest, SharesNothingThroughTheSlackOfBlocksThatAreUsedAgain) {
  program = test_program("reused_blocks");
  ASSERT_EQ(learn({program}).status, 0);
  EXPECT_THAT(contents_of(constraints), HasSubstr("reused_blocks.c:13"));
  EXPECT_THAT(contents_of(constraints), Not(HasSubstr("reused_blocks.c:19")));
}

TEST_F(BusyTest, IsToldWhetherLearningHasSaturated) {
  program = test_program("check_then_use");
  EXPECT_THAT(learn({program}, 1).err, HasSubstr("learning has not been seen to saturate"));
  EXPECT_THAT(learn({program}, 8).err, HasSubstr("learning has saturated"));
}

struct Misuse {
  std::string name;
  std::string light;
  std::string heavy;
};

class LibcMisuse : public ProtectTest, public testing::WithParamInterface<Misuse> {};

TEST_P(LibcMisuse, GetsAGuardThatHoldsUnderLoad) {
  program = test_program("libc_misuse");
  const Misuse& misuse = GetParam();
  ASSERT_EQ(learn({program, misuse.name, misuse.light}, 4).status, 0);
  EXPECT_THAT(run_retread({"show", constraints}).out,
              testing::ContainsRegex("Guards in force:\n[^\n]*a misuse of libc"));
  const Outcome guarded = protect({program, misuse.name, misuse.heavy});
  EXPECT_EQ(guarded.status, 0) << guarded;
}

INSTANTIATE_TEST_SUITE_P(Bugs, LibcMisuse,
                         testing::Values(Misuse{"environment_race", "3", "4000"},
                                         Misuse{"static_time_buffer", "20", "200000"},
                                         Misuse{"fork_held_lock", "2", "300"},
                                         Misuse{"exit_destructor", "2", "300"}),
                         [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace retread::test
