// Runs commands as a user would, and collects what they print.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <iosfwd>
#include <string>
#include <string_view>
#include <vector>

#include "common/files.h"

namespace retread::test {

using Words = std::vector<std::string>;

struct RunOptions {
  std::string input{};   // all of stdin
  Words environment{};   // "NAME=value" sets a variable and "NAME" removes it; RETREAD_CACHE is set already
  std::string folder{};  // to run in
  // A guard against hangs, far above what any test needs.
  std::chrono::seconds timeout{120};
};

struct Outcome {
  int status = 0;  // as a shell reports it
  bool timed_out = false;
  std::string out;
  std::string err;
};

// Takes out the line in which `protect` says that it has nothing to enforce, as it must for most correct
// programs.
inline Outcome without_notice_of_no_guards(Outcome outcome) {
  const std::size_t notice = outcome.err.find(" has no guard to enforce");
  if (outcome.err.starts_with("retread: ") && notice < outcome.err.find('\n'))
    outcome.err.erase(0, outcome.err.find('\n') + 1);
  return outcome;
}

// For failure messages: EXPECT_EQ(outcome.status, 0) << outcome.
std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// A command that runs beside the test, in a process group of its own. The group is killed at the end.
class Process {
 public:
  explicit Process(const Words& command, const RunOptions& options = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  [[nodiscard]] pid_t id() const { return id_; }
  // What it has written to stdout so far.
  [[nodiscard]] std::string output() const;
  // Returns false if `text` has not appeared on stdout by the timeout.
  [[nodiscard]] bool wait_for_output(std::string_view text) const;
  Outcome wait();

 private:
  File out_;
  File err_;
  std::chrono::seconds timeout_;
  pid_t id_ = 0;
};

Outcome run(const Words& command, const RunOptions& options = {});
Outcome run_retread(const Words& arguments, const RunOptions& options = {});

// Polls until `condition` holds. Returns false if it never does.
bool eventually(const std::function<bool()>& condition, std::chrono::seconds timeout = RunOptions().timeout);

Words operator+(Words first, const Words& second);

}  // namespace retread::test
