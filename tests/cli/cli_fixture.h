// What the tests of the command line share.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>

#include "recorder/recording/manifest.h"
#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

inline void expect_refusal(const Outcome& outcome, const std::string& cause, int status = 125) {
  EXPECT_EQ(outcome.status, status) << outcome;
  EXPECT_THAT(outcome.err, StartsWith("retread: "));
  EXPECT_THAT(outcome.err, HasSubstr(cause));
  EXPECT_EQ(outcome.out, "");
}

// The letter that `ps` shows, or 'X' for a process that has gone.
inline char state_of(pid_t process) {
  std::string line;
  std::getline(std::ifstream("/proc/" + std::to_string(process) + "/stat"), line);
  return line.empty() ? 'X' : line.at(line.rfind(')') + 2);
}

inline bool has_ended(pid_t process) {
  const char state = state_of(process);
  return state == 'X' || state == 'Z';
}

class CliTest : public testing::Test {
 protected:
  [[nodiscard]] Words record_command(const Words& command) const {
    return Words{retread_path(), "record", "-o", recording, "--"} + command;
  }
  Outcome record(const Words& command, const RunOptions& options = {}) const {
    return run(record_command(command), options);
  }
  [[nodiscard]] Outcome replay(const RunOptions& options = {}) const {
    return run_retread({"replay", recording}, options);
  }

  [[nodiscard]] std::string copy_program(const std::string& name) const {
    fs::copy_file(test_program(name), folder / name);
    return folder / name;
  }

  [[nodiscard]] Manifest manifest() const {
    return parse_manifest(contents_of(recording + "/manifest.json"));
  }
  void set_manifest(const Manifest& edited) const {
    folder.write("recording/manifest.json", to_json(edited));
  }

  // Replaces the first `from` in a file within the folder.
  void edit(const std::string& name, const std::string& from, const std::string& to) const {
    std::string bytes = contents_of(folder / name);
    folder.write(name, bytes.replace(bytes.find(from), from.size(), to));
  }

  TempFolder folder;
  std::string recording = folder / "recording";
};

}  // namespace retread::test
