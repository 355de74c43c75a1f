// Finds out why one recorded run failed, and the guard that prevents it.
//
// The recording is its own training: its replay shows the program's windows, and which of them another thread
// has come into. Those are the suspects. Each is forced in new runs of the command, and the cause is the one
// whose guard turns such runs from failing to passing. The explorer then looks for another failure under that
// guard.
#pragma once

#include "constraints/learning/subject.h"

namespace retread {

inline constexpr std::size_t default_most_suspects = 24;

// `retread learn --avoid`. Returns the exit status.
int learn_hot_fix(const std::string& folder, const std::string& file, const SubjectSettings& settings,
                  std::size_t most_suspects);

// For `protect --heal`. It only replays, adds what it finds to the file, and prints the cause as a line of
// the log. Returns the exit status.
int find_remedy(const std::string& file, const std::string& folder);

// `retread explain`. `file` may be empty. With `check` it runs the command again. Returns the exit status.
int explain_failure(const std::string& folder, const std::string& file, const SubjectSettings& settings,
                    bool check);

}  // namespace retread
