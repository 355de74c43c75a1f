// Runs the real gdb on a recording.
#pragma once

#include <gmock/gmock.h>

#include <regex>

#include "tests/replay/round_trip.h"

namespace retread::test {

inline Outcome debug(const RoundTrip& trip, const std::string& commands, const Words& options = {}) {
  return run_retread(Words{"replay", "--gdb", trip.recording()} + options,
                     {.input = "set width 0\n" + commands});
}

// What a command prints comes on stdout, and what retread says to gdb on stderr.
inline std::string transcript(const std::string& recording, const std::string& commands,
                              const Words& options = {}, RunOptions running = {}) {
  running.input = "set width 0\nset confirm off\nset prompt\n" + commands;
  return run(Words{"sh", "-c", R"("$@" 2>&1)", "sh", retread_path(), "replay", "--gdb", recording} + options,
             running)
      .out;
}

// The first group of each match, or else the match.
inline Words matches_of(const std::string& text, const std::string& pattern) {
  const std::regex expression(pattern);
  Words found;
  for (std::sregex_iterator match(text.begin(), text.end(), expression), end; match != end; ++match)
    found.push_back((*match)[match->size() > 1 ? 1 : 0]);
  return found;
}

// Of gdb's `print` commands.
inline Words printed(const std::string& text) { return matches_of(text, R"(\$[0-9]+ = ([^\n]*))"); }

}  // namespace retread::test
