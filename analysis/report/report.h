// A finding in the terms of the source, and the ways to print it.
#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "analysis/in_process/messages.h"
#include "supervisor/symbols/stack.h"

namespace retread::analysis {

using source::Frame;
using source::Stack;

// A variable or a lock.
struct Object {
  Address address = 0;
  std::string variable;  // if it is global or static
  std::string module;    // that holds the variable
  std::string description;
  Qualifier qualifier = Qualifier::unknown;
  Spot spot{};  // of a global or static variable
};

struct HeldLock {
  Object lock;
  bool shared = false;
  Stack taken;
};

struct Operation {
  ThreadId thread = ThreadId::none;
  AccessKind kind = AccessKind::read;
  Form form = Form::word;
  Object object;
  Spot instruction;
  Stack stack;
  std::vector<HeldLock> locks;  // the latest first
  std::string thread_name{};
  std::uint32_t process = 0;

  [[nodiscard]] std::string_view name() const;
  // "holding `table` and `row`".
  [[nodiscard]] std::string locks_held() const;
};

struct Report {
  const DetectorInfo* detector = nullptr;
  std::string title;  // "data race"
  bool predicted = false;
  std::uint32_t process = 0;
  // The thread whose step completed the finding, and how many events it had finished by then.
  ThreadId thread = ThreadId::none;
  std::uint64_t event = 0;
  std::vector<Operation> operations{};
  Stack allocation{};            // of the first operation's object, if that is on the heap
  bool is_likely_cause = false;  // of the run's failure
  std::size_t group = 0;         // from 1; see `grouped`
  std::string ways_to_debug{};   // lines of text, in place of the usual ones; its locks are then unknown

  // A debugger cannot stop at such a finding, since it replays one process.
  [[nodiscard]] bool spans_processes() const;
  // `thread 2 "worker"`, or `thread 1 of process 3`.
  [[nodiscard]] std::string actor_of(const Operation& operation) const;
  [[nodiscard]] std::set<std::string> lines() const;
  // A race between bare loads and stores of a word, of which no debug information says what they were.
  [[nodiscard]] bool may_be_atomic() const;
  // "data race on `hits` (stats.c:12)".
  [[nodiscard]] std::string headline() const;
  // The headline, and the place of each operation.
  [[nodiscard]] std::string summary() const;
  // Without an operation, to the event before the finding was complete.
  [[nodiscard]] std::string stop_command(const std::string& folder,
                                         const Operation* operation = nullptr) const;
};

// What is said of a report that may be atomic.
inline constexpr std::string_view doubt_about_atomics =
    "without debug information an atomic variable would look the same; build with -g to be sure";

struct Results {
  std::string folder;
  std::vector<Report> reports;
  bool complete = true;           // the replay reached the end of the recording
  std::vector<Report> assumed{};  // races that were taken for hand-offs, and are no findings

  // A sentence about `assumed`, if there are any.
  [[nodiscard]] std::string caveat() const;
  // "2 findings".
  [[nodiscard]] std::string tally() const;
};

// Keeps one report for each kind and set of source lines, an observed one rather than a predicted one. A
// misuse that is a race too is reported as that.
std::vector<Report> without_duplicates(std::vector<Report> reports);

// Findings that share a source line or a variable are likely to have one cause and one fix, and make a group.
// Groups that may all be atomic come last.
std::vector<Report> grouped(std::vector<Report> reports);

std::string to_text(const Results& results);
std::string to_json(const Results& results);
std::string to_sarif(const Results& results);
std::string to_html(const Results& results);

}  // namespace retread::analysis
