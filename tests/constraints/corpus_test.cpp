// Each bug in tests/corpus is learned with benign timing, and must then survive its hostile timing.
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
  std::vector<Build> all;
  for (const char* source :
       {"check_then_use.c", "use_before_init.c", "two_variables.c", "two_sections.cpp"}) {
    for (const bool clang : {false, true}) {
      for (const bool optimised : {false, true}) {
        if (full || clang != optimised) all.push_back({source, clang, optimised, true});
        if (full || clang == optimised) all.push_back({source, clang, optimised, false});
      }
    }
    all.push_back({source, false, true, false, true});
  }
  for (const char* source :
       {"evicted_entry.cpp", "freed_too_soon.c", "init_under_lock.cpp", "lost_update_loop.c", "lost_wakeup.c",
        "opposite_locks.c", "own_lock_wrapper.c", "stack_object.c", "swapped_in_loop.cpp"}) {
    for (const bool clang : {false, true}) {
      for (const bool optimised : {false, true}) {
        if (full || clang != optimised) all.push_back({source, clang, optimised});
      }
    }
  }
  return all;
}

// Runs a few at a time, since they mostly sleep.
int failures_in(int runs, const Words& command) {
  constexpr int at_once = 2;
  int failures = 0;
  for (int started = 0; started < runs; started += at_once) {
    Process one(command);
    Process other(command);
    failures += (one.wait().status != 0 ? 1 : 0) + (other.wait().status != 0 ? 1 : 0);
  }
  return failures;
}

class Corpus : public ProtectTest, public testing::WithParamInterface<Build> {
 protected:
  [[nodiscard]] Outcome compile() const {
    const Build& build = GetParam();
    const bool is_c = build.source.ends_with(".c");
    const std::string compiler = build.clang ? (is_c ? "clang" : "clang++") : (is_c ? "gcc" : "g++");
    return run({compiler, build.optimised ? "-O2" : "-O0", build.stripped ? "-s" : "-g", "-pthread", source,
                "-o", program});
  }

  [[nodiscard]] Outcome train() const {
    if (!GetParam().from_recording) return learn({program}, 6);
    const Outcome recorded = record({program});
    return recorded.status != 0 ? recorded : run_retread({"learn", "-c", constraints, recording});
  }

  void expect_racing_lines_in_log() const {
    const std::string logged = contents_of(log);
    EXPECT_THAT(logged, HasSubstr(R"("outcome": "stalled")"));
    if (GetParam().stripped) return;
    std::istringstream lines(contents_of(source));
    int number = 1;
    for (std::string line; std::getline(lines, line); ++number) {
      if (!line.ends_with("// racing")) continue;
      EXPECT_THAT(logged, HasSubstr(GetParam().source + ":" + std::to_string(number) + "\""));
    }
  }

  std::string source = source_path("tests/corpus/" + GetParam().source);
  std::string program = folder / "program";
};

TEST_P(Corpus, FailsBareAndSurvivesProtected) {
  const Outcome compiled = compile();
  ASSERT_EQ(compiled.status, 0) << compiled;
  const int runs = repetitions(6, 20);
  ASSERT_GE(failures_in(runs, {program, "hostile"}), runs - 2);

  const Outcome learned = train();
  ASSERT_EQ(learned.status, 0) << learned;

  const Outcome benign = protect({program});
  EXPECT_EQ(benign.status, 0) << benign;
  EXPECT_EQ(benign.err, "");
  EXPECT_LE(failures_in(runs, protect_command({program, "hostile"})), 1)
      << contents_of(constraints) << contents_of(log);
  expect_racing_lines_in_log();
}

INSTANTIATE_TEST_SUITE_P(Bugs, Corpus, testing::ValuesIn(builds()), name_of);

}  // namespace
}  // namespace retread::test
