// What the tests that run `explore` share.
#pragma once

#include "tests/cli/cli_fixture.h"

namespace retread::test {

class ExploreTest : public CliTest {
 protected:
  [[nodiscard]] Words explore_command(const Words& options, const Words& command) const {
    return Words{retread_path(), "explore", "-o", recording} + options + Words{"--"} + command;
  }
  [[nodiscard]] Outcome explore(const Words& options, const Words& command) const {
    fs::remove_all(recording);
    return run(explore_command(options, command), {.environment = {"SOCKET=" + folder / "socket"},
                                                   .timeout = std::chrono::seconds(repetitions(120, 1200))});
  }

  static Words buggy(const std::string& scenario, int threads = 1) {
    return {test_program("buggy"), scenario, std::to_string(threads)};
  }
  static Words correct(const std::string& scenario, int threads = 2) {
    return {test_program("correct"), scenario, std::to_string(threads)};
  }

  // The number before `noun` in "no failure in 12 runs".
  static int number_before(const std::string& noun, const Outcome& outcome) {
    const std::size_t end = outcome.err.rfind(" " + noun);
    return std::stoi(outcome.err.substr(outcome.err.rfind(' ', end - 1)));
  }

  void expect_silence(const Outcome& explored) const {
    EXPECT_EQ(explored.status, 0) << explored;
    EXPECT_THAT(explored.err, HasSubstr("no failure in "));
    EXPECT_FALSE(fs::exists(recording));
  }

  void expect_failure(const Outcome& explored, const std::string& how) const {
    ASSERT_EQ(explored.status, 1) << explored;
    EXPECT_THAT(explored.err, HasSubstr(" failed: " + how));
    for (int count = 0; count < repetitions(1, 20); ++count) {
      const Outcome replayed = replay();
      EXPECT_EQ(replayed.status, manifest().ending.value().exit_status()) << replayed << explored;
    }
  }
};

}  // namespace retread::test
