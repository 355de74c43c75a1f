// What the tests that run `learn` and `protect` share.
#pragma once

#include <deque>

#include "tests/cli/cli_fixture.h"

namespace retread::test {

// Runs three at a time, since they mostly sleep.
inline int failures_in(int runs, const Words& command) {
  int failures = 0;
  for (int started = 0; started < runs;) {
    std::deque<Process> batch;
    for (; batch.size() < 3 && started < runs; ++started) batch.emplace_back(command);
    for (Process& process : batch) failures += process.wait().status != 0 ? 1 : 0;
  }
  return failures;
}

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

  void compile(const std::string& source, const Words& flags = {"-O2", "-g"}, bool clang = false) const {
    const bool is_c = source.ends_with(".c");
    const std::string compiler = clang ? (is_c ? "clang" : "clang++") : (is_c ? "gcc" : "g++");
    const Outcome compiled =
        run(Words{compiler, "-pthread", "-I", source_path("tests/corpus"), source, "-o", program} + flags);
    ASSERT_EQ(compiled.status, 0) << compiled;
  }

  std::string program = folder / "program";
  std::string constraints = folder / "constraints.json";
  std::string log = folder / "log.jsonl";
};

}  // namespace retread::test
