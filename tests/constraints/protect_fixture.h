// What the tests that run `learn` and `protect` share.
#pragma once

#include "tests/cli/cli_fixture.h"

namespace retread::test {

class ProtectTest : public CliTest {
 protected:
  Outcome learn(const Words& command, int runs = 3, const RunOptions& options = {}) const {
    return run_retread(Words{"learn", "-c", constraints, "--runs", std::to_string(runs), "--"} + command,
                       options);
  }
  [[nodiscard]] Words protect_command(const Words& command, const Words& options = {}) const {
    return Words{retread_path(), "protect", "-c", constraints, "--log", log} + options + Words{"--"} +
           command;
  }
  [[nodiscard]] Outcome protect(const Words& command, const Words& options = {}) const {
    return run(protect_command(command, options));
  }

  std::string constraints = folder / "constraints.json";
  std::string log = folder / "log.jsonl";
};

}  // namespace retread::test
