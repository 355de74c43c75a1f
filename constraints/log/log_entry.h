// One line of protect's log. docs/formats.md describes the format.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "constraints/file/constraints.h"

namespace retread {

// A site, or a frame of a backtrace. Any member may be empty.
struct LoggedPlace {
  std::string site{};  // "server+0x12a4"
  std::string build_id{};
  std::string access{};
  std::string source{};  // "stats.c:88"
  std::string path{};    // of that source file
  std::string function{};
  std::string variable{};
  std::string declared{};

  static LoggedPlace of(const Site& site, const Constraints& constraints);
  // The same on every machine, whatever the module's file is called there.
  [[nodiscard]] std::string identity() const;
};

struct LogEntry {
  std::string time{};
  std::string host{};
  std::string run{};  // the same in all lines from one run of protect
  Outcome outcome = Outcome::stalled;
  ViolationKind kind = ViolationKind::lifetx;
  // Both so far in that run, for this outcome.
  std::uint64_t count = 1;
  double stall_ms = 0;
  int process = 0;
  ThreadId thread = ThreadId::none;
  ThreadId other_thread = ThreadId::none;
  std::optional<LoggedPlace> site{};
  std::optional<LoggedPlace> stalled_at{};
  std::optional<LoggedPlace> other{};
  std::vector<LoggedPlace> awaited{};
  std::vector<LoggedPlace> backtrace{};
  // Of a failure that has been healed.
  std::string recording{};
  std::string evidence{};

  // Names the interleaving: the same for the same kind and sites.
  [[nodiscard]] std::string id() const;
};

// Without the end of the line.
std::string to_json(const LogEntry& entry);
// The members that say which interleaving it is, each after a comma.
std::string interleaving_members(const LogEntry& entry);

struct SkippedLines {
  std::size_t count = 0;
  std::string first;  // where it is, and why it is no entry
};

// A line that a crash cut short does not spoil the rest. Throws a UserError if the file cannot be read, or
// has text but no entry.
SkippedLines read_log(const std::string& path, const std::function<void(LogEntry)>& take);

}  // namespace retread
