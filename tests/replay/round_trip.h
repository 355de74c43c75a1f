// Records a command and compares its replay.
#pragma once

#include <gtest/gtest.h>

#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {

// Whether a replay has to search for the order of races, and says so, depends on timing.
inline std::string without_notes_on_searching(std::string errors) {
  for (const char* note :
       {"retread: the replay has diverged, and is searching", "retread: searching for the order"}) {
    for (std::size_t at = 0; (at = errors.find(note)) != std::string::npos;)
      errors.erase(at, errors.find('\n', at) + 1 - at);
  }
  return errors;
}

class RoundTrip {
 public:
  // `record_options` go to `retread record`.
  explicit RoundTrip(const Words& command, const RunOptions& options = {}, const Words& record_options = {})
      : recorded_(run_retread(Words{"record", "-o", recording()} + record_options + Words{"--"} + command,
                              options)) {}

  [[nodiscard]] std::string recording() const { return folder_ / "recording"; }
  [[nodiscard]] const Outcome& recorded() const { return recorded_; }

  // The recorded run ended well, with no word from retread.
  [[nodiscard]] testing::AssertionResult ran_quietly() const {
    if (recorded_.status == 0 && recorded_.err.empty()) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "the recorded run had " << recorded_;
  }

  [[nodiscard]] testing::AssertionResult replays(const RunOptions& options = {}) const {
    const Outcome replayed = run_retread({"replay", recording()}, options);
    if (replayed.status == recorded_.status && replayed.out == recorded_.out &&
        without_notes_on_searching(replayed.err) == recorded_.err) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "recorded " << recorded_ << "\nreplayed " << replayed;
  }

 private:
  TempFolder folder_;
  Outcome recorded_;
};

}  // namespace retread::test
