// Each bug in tests/corpus is learned with benign timing, and must then survive its hostile timing.
#include <set>
#include <sstream>

#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

struct Build {
  std::string source;
  bool clang;
  bool optimised;
  bool stripped = false;
  bool from_recording = false;
};

std::string name_of(const testing::TestParamInfo<Build>& test) {
  const Build& build = test.param;
  return fs::path(build.source).stem().string() + (build.clang ? "_clang" : "_gcc") +
         (build.optimised ? "_O2" : "_O0") + (build.stripped ? "_stripped" : "") +
         (build.from_recording ? "_recorded" : "");
}

std::vector<Build> builds() {
  const bool full = repetitions(0, 1) == 1;
  const std::set<std::string> basic{"check_then_use.c", "use_before_init.c", "two_variables.c",
                                    "two_sections.cpp"};
  std::set<std::string> sources;
  for (const fs::directory_entry& entry : fs::directory_iterator(source_path("tests/corpus"))) {
    if (entry.path().extension() != ".h") sources.insert(entry.path().filename());
  }
  std::vector<Build> all;
  // The quick run gives each bug another of the four builds.
  for (unsigned turn = 0; const std::string& source : sources) {
    for (const unsigned way : {0U, 1U, 2U, 3U}) {
      const bool clang = way % 2 == 1;
      const bool optimised = way < 2;
      if (full || way == turn % 4) all.push_back({source, clang, optimised});
      if (basic.contains(source) && (full || way == 3 - turn % 4))
        all.push_back({source, clang, optimised, true});
    }
    if (basic.contains(source)) all.push_back({source, false, true, false, true});
    // Its search loop is then tested at the top.
    if (source == "pooled_connection.c" && !full && turn % 4 != 2) all.push_back({source, false, false});
    ++turn;
  }
  return all;
}

// A quick run goes on to all twenty only once one has failed.
int failures_in_twenty(const Words& command) {
  const int first = repetitions(6, 20);
  const int failures = failures_in(first, command);
  return failures == 0 ? 0 : failures + failures_in(20 - first, command);
}

class Corpus : public ProtectTest, public testing::WithParamInterface<Build> {
 protected:
  [[nodiscard]] Outcome train() const {
    if (!GetParam().from_recording) return learn({program}, repetitions(4, 10));
    const Outcome recorded = record({program});
    return recorded.status != 0 ? recorded : run_retread({"learn", "-c", constraints, recording});
  }

  void expect_racing_lines_in_log() const {
    const std::string logged = contents_of(log);
    EXPECT_THAT(logged, HasSubstr(R"("outcome": "stalled")"));
    if (GetParam().stripped) return;
    std::istringstream lines(contents_of(source));
    EXPECT_THAT(lines.str(), HasSubstr("// racing\n"));
    int number = 1;
    for (std::string line; std::getline(lines, line); ++number) {
      if (!line.ends_with("// racing")) continue;
      EXPECT_THAT(logged, HasSubstr(GetParam().source + ":" + std::to_string(number) + "\""));
    }
  }

  std::string source = source_path("tests/corpus/" + GetParam().source);
};

TEST_P(Corpus, FailsBareAndSurvivesProtected) {
  const Build& build = GetParam();
  ASSERT_NO_FATAL_FAILURE(
      compile(source, {build.optimised ? "-O2" : "-O0", build.stripped ? "-s" : "-g"}, build.clang));
  const int runs = repetitions(6, 20);
  ASSERT_GE(failures_in(runs, {program, "hostile"}), runs - 2);

  const Outcome learned = train();
  ASSERT_EQ(learned.status, 0) << learned;

  const Outcome benign = protect({program});
  EXPECT_EQ(benign.status, 0) << benign;
  EXPECT_EQ(benign.err, "");
  EXPECT_LE(failures_in_twenty(protect_command({program, "hostile"})), 1)
      << contents_of(constraints) << contents_of(log);
  expect_racing_lines_in_log();
}

INSTANTIATE_TEST_SUITE_P(Bugs, Corpus, testing::ValuesIn(builds()), name_of);

class ThinTraining : public ProtectTest {};

TEST_F(ThinTraining, StillKeepsAnUpdateThatSpansTwoCriticalSectionsWhole) {
  program = test_program("noisy_bank");
  ASSERT_EQ(learn({program}, 2).status, 0);
  const int runs = repetitions(6, 20);
  ASSERT_GE(failures_in(runs, {program, "hostile"}), runs - 2);
  EXPECT_LE(failures_in_twenty(protect_command({program, "hostile"})), 1) << contents_of(log);
}

}  // namespace
}  // namespace retread::test
