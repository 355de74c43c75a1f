// The default strategy finds bugs, leaves recordings that replay, and is silent about correct programs.
#include <set>

#include "tests/explore/explore_fixture.h"

namespace retread::test {
namespace {

struct Scenario {
  std::string name;
  int threads = 1;
  std::string failure = "killed by SIGABRT";
};

std::string scenario_name(const testing::TestParamInfo<Scenario>& test) {
  return test.param.name + "_" + std::to_string(test.param.threads);
}

class ExploreBug : public ExploreTest, public testing::WithParamInterface<Scenario> {};

TEST_P(ExploreBug, IsFoundWithin200RunsAndReplays) {
  const Words options = GetParam().threads > 10 && repetitions(0, 1) == 0 ? Words{"--no-reduce"} : Words{};
  expect_failure(explore(options + Words{"--runs", "200"}, buggy(GetParam().name, GetParam().threads)),
                 GetParam().failure);
}

INSTANTIATE_TEST_SUITE_P(Shapes, ExploreBug,
                         testing::ValuesIn(std::vector<Scenario>{{"two_variables", 10},
                                                                 {"two_variables", 100},
                                                                 {"two_stages", 100},
                                                                 {"flag_before_data"},
                                                                 {"broken_spin_lock"},
                                                                 {"aba"},
                                                                 {"long_sleep"},
                                                                 {"torn_copy"},
                                                                 {"philosophers", 3, "deadlock"},
                                                                 {"stolen_wakeup"},
                                                                 {"stopped_device"},
                                                                 {"alternation"},
                                                                 {"late_surprise", 1, "killed by SIGSEGV"},
                                                                 {"slow_rival"},
                                                                 {"early_exit"},
                                                                 {"closed_descriptor"},
                                                                 {"shared_tokenizer"},
                                                                 {"timed_flush"}}),
                         scenario_name);

class ExploreCorrect : public ExploreBug {};

TEST_P(ExploreCorrect, NeverFails) {
  const int runs = repetitions(GetParam().threads > 10 ? 5 : 30, 1000);
  const Outcome explored =
      explore({"--runs", std::to_string(runs)}, correct(GetParam().name, GetParam().threads));
  expect_silence(explored);
  EXPECT_EQ(number_before("runs", explored), runs);
}

INSTANTIATE_TEST_SUITE_P(Shapes, ExploreCorrect,
                         testing::ValuesIn(std::vector<Scenario>{{"mutex_counter", 100},
                                                                 {"spin_locks", 3},
                                                                 {"spin_locks", 100},
                                                                 {"polling", 3},
                                                                 {"queue", 3},
                                                                 {"time_limits", 2},
                                                                 {"lock_free_stack", 3},
                                                                 {"published", 2},
                                                                 {"phases", 3},
                                                                 {"pipe_order", 3}}),
                         scenario_name);

// By default, every third of those in C, which compile quickly.
std::vector<std::string> corpus_sources() {
  std::set<fs::path> files;
  for (const fs::directory_entry& entry : fs::directory_iterator(source_path("tests/corpus")))
    files.insert(entry.path());
  std::vector<std::string> sources;
  int in_c = 0;
  for (const fs::path& file : files) {
    const bool is_chosen =
        repetitions(0, 1) == 1 ? file.extension() != ".h" : file.extension() == ".c" && in_c++ % 3 == 0;
    if (is_chosen) sources.push_back(file.filename());
  }
  return sources;
}

class ExploreCorpus : public ExploreTest, public testing::WithParamInterface<std::string> {
 protected:
  [[nodiscard]] std::string compile(const Words& flags) const {
    const Words compiler = GetParam().ends_with(".c") ? Words{"gcc"} : Words{"g++", "-std=c++20"};
    const Outcome compiled =
        run(compiler + flags +
            Words{"-g", "-pthread", source_path("tests/corpus/" + GetParam()), "-o", folder / "program"});
    EXPECT_EQ(compiled.status, 0) << compiled;
    return folder / "program";
  }
};

TEST_P(ExploreCorpus, IsExposedFromItsBenignTiming) {
  for (int build = 0; build < repetitions(1, 2); ++build) {
    expect_failure(
        explore({"--runs", "200", "--timeout", "4", "--no-reduce"}, {compile({build == 0 ? "-O2" : "-O0"})}),
        "");
  }
}

TEST_P(ExploreCorpus, NeverFailsOnceMended) {
  const int runs = repetitions(30, 1000);
  const Outcome explored = explore({"--runs", std::to_string(runs)}, {compile({"-O2", "-DMENDED"})});
  expect_silence(explored);
  EXPECT_EQ(number_before("runs", explored), runs);
}

INSTANTIATE_TEST_SUITE_P(Bugs, ExploreCorpus, testing::ValuesIn(corpus_sources()),
                         [](const auto& test) { return fs::path(test.param).stem().string(); });

TEST_F(ExploreTest, ReducesAHundredThreadsToOneSwitchAndNamesItsLine) {
  const std::string source = contents_of(source_path("tests/explore/programs/buggy.cpp"));
  const auto line = std::ranges::count(source.substr(0, source.find("// held back")), '\n') + 1;
  const Outcome explored = explore({}, buggy("two_variables", 100));
  EXPECT_THAT(explored.err, HasSubstr("it takes 1 forced switch;"));
  EXPECT_THAT(explored.err,
              HasSubstr("is preempted before the write of `second` at buggy.cpp:" + std::to_string(line)));
}

TEST_F(ExploreTest, SaysWhenTheProgramFailsWithoutItsHelp) {
  const Outcome explored = explore({}, {"sh", "-c", "echo broken >&2; exit 3"});
  expect_failure(explored, "exited with status 3");
  EXPECT_THAT(explored.err,
              testing::AllOf(HasSubstr("run 1 failed"), HasSubstr("no forced switch"), HasSubstr("broken")));
}

TEST_F(ExploreTest, FindsAHang) {
  expect_failure(explore({"--timeout", "2", "--no-reduce"}, buggy("livelock")), "hang");
}

TEST_F(ExploreTest, FindsARunThatFailsItsCheck) {
  expect_failure(explore({"--check", "grep -x 2"}, buggy("wrong_sum")), "the check did not pass");
  EXPECT_EQ(replay().out, "1\n");
}

TEST_F(ExploreTest, FollowsALauncherAndGivesEachRunItsInput) {
  const Words command = Words{"sh", "-c", R"(read name && "$0" "$name")", test_program("buggy")};
  expect_failure(run(explore_command({"--no-reduce"}, command), {.input = "two_variables\n"}),
                 "exited with status 134");
}

TEST_F(ExploreTest, DrivesAServerWithItsClient) {
  const Words options{"--client", test_program("correct") + " client 2", "--no-reduce", "--runs"};
  expect_failure(explore(options + Words{"200"}, buggy("server", 2)), "the client did not pass");
  expect_silence(explore(options + Words{std::to_string(repetitions(5, 200))}, correct("server")));
}

}  // namespace
}  // namespace retread::test
