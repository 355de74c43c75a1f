// Runs a program bare, under `record` and under `protect`, and compares.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "tests/replay/round_trip.h"

namespace retread::test {

using testing::EndsWith;
using testing::HasSubstr;

class Host : public testing::Test {
 protected:
  // The start of a command that protects `program`. Without arguments, that must pass.
  [[nodiscard]] Words protect_command(const std::string& program, const RunOptions& options = {}) const {
    const Outcome learned =
        run_retread({"learn", "-c", folder / "constraints", "--runs", "1", "--", program}, options);
    EXPECT_EQ(learned.status, 0) << learned;
    return {retread_path(), "protect", "-c", folder / "constraints", "--"};
  }

  // A scenario that passes prints "ok" last. retread must have nothing to say, and a replay must agree.
  void expect_unharmed(const Words& command, const RunOptions& options = {}) const {
    const auto expect_passed = [](const Outcome& outcome, const char* how) {
      EXPECT_EQ(outcome.status, 0) << how << ": " << outcome;
      EXPECT_THAT(outcome.out, EndsWith("ok\n")) << how;
      EXPECT_EQ(outcome.err, "") << how;
    };
    expect_passed(run(command, options), "bare");
    for (const Words& mode : {Words{}, Words{"--serial"}}) {
      const RoundTrip trip(command, options, mode);
      expect_passed(trip.recorded(), mode.empty() ? "recorded" : "recorded serially");
      EXPECT_TRUE(trip.replays());
    }
    expect_passed(without_notice_of_no_guards(run(protect_command(command[0], options) + command, options)),
                  "protected");
  }

  void expect_killed_by(int signal, const Words& command) const {
    EXPECT_EQ(run(command).status, 128 + signal);
    EXPECT_EQ(RoundTrip(command).recorded().status, 128 + signal);
    EXPECT_EQ(run(protect_command(command[0]) + command).status, 128 + signal);
  }

  TempFolder folder;
};

}  // namespace retread::test
