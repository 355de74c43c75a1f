// Whole programs must print under every density what they print natively.
#include <gtest/gtest.h>

#include <filesystem>
#include <map>
#include <sstream>

#include "tests/probes/scanned_file.h"
#include "tests/probes/test_session.h"
#include "tests/support/run.h"

namespace retread::test {
namespace {

using Counts = std::map<std::string, long>;

// Sums the counting library's report over the modules whose path contains `module`.
Counts read_report(const std::string& path, const std::string& module) {
  Counts counts;
  std::istringstream report(contents_of(path));
  for (std::string line; std::getline(report, line);) {
    std::istringstream words(line);
    std::string word;
    if (!(words >> word) || word.find(module) == std::string::npos) continue;
    while (words >> word)
      counts[word.substr(0, word.find('='))] += std::stol(word.substr(word.find('=') + 1));
  }
  return counts;
}

class Comparison {
 public:
  explicit Comparison(Words command, std::string input = "")
      : command_(std::move(command)), input_(std::move(input)), native_(run(command_, {.input = input_})) {
    EXPECT_EQ(native_.status, 0) << native_;
  }

  // Checks the output, and returns what the probes counted.
  [[nodiscard]] Counts under(const SessionOptions& options, const std::string& module = "") const {
    const TestSession session(options);
    const TempFolder folder;
    const Words environment{"LD_PRELOAD=" + test_program("probes_counting.so"),
                            "PROBES_SESSION=" + session.path(), "PROBES_REPORT=" + folder / "report"};
    const Outcome probed = run(command_, {.input = input_, .environment = environment});
    EXPECT_EQ(probed.status, 0) << probed.err;
    EXPECT_TRUE(probed.out == native_.out) << "under " << density_name(options.density).view();
    return read_report(folder / "report", module);
  }

 private:
  Words command_;
  std::string input_;
  Outcome native_;
};

class ControlFlow : public testing::TestWithParam<std::string> {
 protected:
  std::string program = test_program("probes_control_flow_" + GetParam());
  Comparison comparison{{program}};
};

TEST_P(ControlFlow, RunsWithSystemCallsProbed) {
  EXPECT_GT(comparison.under({syscalls_only})["syscall"], 10);
}

TEST_P(ControlFlow, RunsWithAtomicsOrdered) {
  Counts counts = comparison.under({plain}, program);
  EXPECT_GE(counts["ordered"], 1000);
  EXPECT_EQ(counts["access"], 0);
}

TEST_P(ControlFlow, RunsUnderDenseProbesWithoutTraps) {
  Counts counts = comparison.under({dense}, program);
  for (const char* kind : {"access", "range", "call", "loop"}) EXPECT_GT(counts[kind], 0) << kind;
  EXPECT_EQ(counts["skipped"], 0);
  EXPECT_EQ(counts["traps"], 0);
}

// Every third site, so that copied and uncopied functions mix.
TEST_P(ControlFlow, RunsUnderSparseProbes) {
  const ScannedFile file(program, dense);
  SessionOptions options{sparse};
  for (std::size_t index = 0; index < file.image().probes.size(); index += 3) {
    const Probe& probe = file.image().probes[index];
    const bool accesses = (probe.flags & probe_watched) != 0;
    options.sites.push_back({{file.elf().layout().build_id, probe.offset},
                             accesses ? SparseSite::Use::access : SparseSite::Use::mark});
  }
  Counts counts = comparison.under(options, program);
  EXPECT_GT(counts["access"], 0);
  EXPECT_GT(counts["mark"], 0);
  EXPECT_EQ(counts["call"], 0);
}

INSTANTIATE_TEST_SUITE_P(Builds, ControlFlow, testing::Values(PROBES_BUILDS, "fixed", "no_unwind_tables"),
                         [](const auto& build) { return build.param; });

std::string sample_text() {
  std::string text;
  for (unsigned line = 0; line < 20'000; ++line)
    text += std::to_string(line * 2654435761U % 99'991) + " line\n";
  return text;
}

class DebianProgram : public testing::TestWithParam<Words> {};

TEST_P(DebianProgram, PrintsTheSameUnderPlainAndDenseProbes) {
  if (!std::filesystem::exists(GetParam()[0])) GTEST_SKIP() << GetParam()[0] << " is not installed";
  const Comparison comparison(GetParam(), sample_text());
  EXPECT_GT(comparison.under({plain})["syscall"], 0);
  EXPECT_GT(comparison.under({dense})["access"], 100'000);
}

INSTANTIATE_TEST_SUITE_P(
    Installed, DebianProgram,
    testing::Values(Words{"/usr/bin/pbzip2", "-p2", "-b1", "-c"}, Words{"/usr/bin/xz", "-T2", "-1", "-c"},
                    Words{"/usr/bin/sort", "--parallel=2"},
                    Words{"/usr/bin/sqlite3", ":memory:",
                          "with recursive c(x) as (select 1 union all select x + 1 from c where x < 9999) "
                          "select sum(x), count(distinct x % 97) from c"},
                    Words{"/usr/bin/python3", "-c",
                          "import json, sys; print(json.dumps(sorted(sys.stdin.read().split())[::500]))"}),
    [](const auto& command) { return std::filesystem::path(command.param[0]).filename().string(); });

}  // namespace
}  // namespace retread::test
