// Correct programs and buggy ones, from each compiler, with and without optimisation and debug information.
#include <sstream>

#include "tests/analysis/analyze_fixture.h"

namespace retread::test {
namespace {

struct Flavour {
  bool clang;
  bool optimised;
  bool stripped;
};

std::vector<Flavour> flavours(std::vector<Flavour> quick) {
  if (repetitions(0, 1) == 0) return quick;
  std::vector<Flavour> all;
  for (unsigned bits = 0; bits < 8; ++bits)
    all.push_back({(bits & 1U) != 0, (bits & 2U) != 0, (bits & 4U) != 0});
  return all;
}

std::string flavour_name(const testing::TestParamInfo<Flavour>& test) {
  return std::string(test.param.clang ? "clang" : "gcc") + (test.param.optimised ? "_O2" : "_O0") +
         (test.param.stripped ? "_stripped" : "");
}

class Built : public AnalyzeTest, public testing::WithParamInterface<Flavour> {
 protected:
  void compile(const std::string& name, const Words& gcc, const Words& clang) {
    source = source_path("tests/" + name);
    const Flavour& flavour = GetParam();
    const Outcome compiled = run((flavour.clang ? clang : gcc) +
                                 Words{flavour.optimised ? "-O2" : "-O0", flavour.stripped ? "-s" : "-g",
                                       "-pthread", "-I", source_path(""), source, "-o", program});
    ASSERT_EQ(compiled.status, 0) << compiled;
  }

  // Each line that ends in the bug's name must be in some finding's stack.
  void expect_bug(const std::string& bug, const std::string& kind, const Words& options = {}) {
    SCOPED_TRACE(bug);
    const json::array all = findings(record({program, bug}), options);
    ASSERT_FALSE(all.empty());
    EXPECT_THAT(values_of(all, "kind"), testing::Each(kind));
    if (GetParam().stripped) return;
    std::set<std::int64_t> lines;
    for (const json::value& finding : all) {
      for (const json::value& access : finding.at("accesses").as_array()) {
        for (const json::value& frame : access.at("stack").as_array()) {
          if (const json::value* line = frame.as_object().if_contains("line")) lines.insert(line->as_int64());
        }
      }
    }
    std::istringstream text(contents_of(source));
    int number = 1;
    for (std::string line; std::getline(text, line); ++number) {
      if (line.ends_with("// " + bug)) {
        EXPECT_THAT(lines, testing::Contains(number));
      }
    }
  }

  std::string source;
  std::string program = folder / "program";
};

using CIdioms = Built;
using CppIdioms = Built;

TEST_P(CIdioms, AreReportedOnlyIfWrong) {
  ASSERT_NO_FATAL_FAILURE(compile("analysis/programs/idioms.c", {"gcc"}, {"clang"}));
  const bool has_source = !GetParam().stripped;
  const Words correct{program, "polled_flag", "spin_lock", "once",   "barrier",   "rwlock",  "messages",
                      "reuse", "stream_lock", "gate",      "staged", "stop_flag", "hand_off"};
  expect_none(record(correct));
  expect_none(record(correct, 0, {"--serial"}), {"--detect", "sigrace,deadlock"});

  for (const char* bug : {"wrong_lock", "early_flag", "half_atomic", "shared_buffer", "read_buffer",
                          "descriptor", "broken_lock", "sampled", "asserted_flag", "other_lock"})
    expect_bug(bug, "data-race");
  if (has_source) expect_bug("plain_flag", "data-race");
  // Stripped, these loads and stores could be atomic ones. A system call's access could not.
  const std::string sampled = record({program, "sampled"});
  EXPECT_EQ(findings(sampled).at(0).at("may_be_atomic").as_bool(), !has_source);
  for (const char* format : {"text", "sarif", "html"}) {
    const Outcome outcome = run_retread({"analyze", "--format", format, sampled});
    EXPECT_EQ(outcome.out.find("build with -g to be sure") == std::string::npos, has_source) << outcome;
  }
  EXPECT_FALSE(findings(record({program, "read_buffer"})).at(0).at("may_be_atomic").as_bool());
  expect_bug("cycle", "deadlock");
  expect_bug("wrong_lock", "lockset", {"--detect", "lockset"});
  expect_bug("early_flag", "data-race", {"--detect", "sigrace"});
  expect_bug("two_sections", "atomicity", {"--detect", "hb,avio"});
  for (const char* lock : {"dekker", "peterson"}) {
    expect_bug(lock, "sc-violation", {"--detect", "vulcan"});
    expect_none(record({program, "fenced", lock}, 0, {"--serial"}), {"--detect", "vulcan"});
  }
}

TEST_P(CIdioms, NeedNoLockToBeCorrect) {
  ASSERT_NO_FATAL_FAILURE(compile("analysis/programs/lock_free.c", {"gcc"}, {"clang"}));
  const std::string recording = record({program});
  expect_none(recording);
  const Outcome outcome = run_retread({"analyze", recording});
  EXPECT_EQ(outcome.out.find("taken for atomic; --strict") != std::string::npos, GetParam().stripped)
      << outcome;
  EXPECT_EQ(findings(recording, {"--strict"}).empty(), !GetParam().stripped);
}

// Each of these comes close to a hand-off.
TEST_P(CIdioms, DoNotExcuseARaceOnAFlag) {
  for (const char* bug : {"check_then_use", "mozilla_2", "mozilla_3", "mysql_3", "mysql_8", "two_variables",
                          "use_before_init"}) {
    ASSERT_NO_FATAL_FAILURE(compile("corpus/" + std::string(bug) + ".c", {"gcc"}, {"clang"}));
    EXPECT_THAT(values_of(findings(record({program})), "kind"), testing::Contains("data-race")) << bug;
  }
}

TEST_P(CppIdioms, AreReportedOnlyIfWrong) {
  ASSERT_NO_FATAL_FAILURE(
      compile("analysis/programs/library.cpp", {"g++", "-std=c++20"}, {"clang++", "-std=c++20"}));
  for (int run = 0; run < repetitions(1, 5); ++run) expect_none(record({program}));
  if (!GetParam().stripped) expect_bug("relaxed_flag", "data-race");
}

INSTANTIATE_TEST_SUITE_P(
    Builds, CIdioms,
    testing::ValuesIn(flavours({{false, false, false}, {true, true, false}, {false, true, true}})),
    flavour_name);
INSTANTIATE_TEST_SUITE_P(Builds, CppIdioms,
                         testing::ValuesIn(flavours({{true, false, false}, {false, true, true}})),
                         flavour_name);

}  // namespace
}  // namespace retread::test
