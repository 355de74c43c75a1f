// Writes what the enforcer reports as JSON Lines, without flooding the file.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <tuple>

#include "common/files.h"
#include "constraints/log/log_entry.h"

namespace retread {

class ViolationLog {
 public:
  // Gives the sites of an entry.
  using Describe = std::function<LogEntry(const Violation&)>;

  // Appends to `path`.
  ViolationLog(const std::string& path, Describe describe);

  // A violation that recurs gets another line only when its count has grown tenfold. Later lines repeat the
  // first backtrace.
  void add(const Violation& violation, int process, std::vector<LoggedPlace> backtrace = {});
  // For one that comes with its description.
  void add(LogEntry entry);
  // Writes the counts that have not been written yet.
  void flush();

 private:
  struct Tally {
    LogEntry entry;
    std::uint64_t written = 0;
  };

  void write(Tally& tally);

  std::string path_;
  File file_;
  Describe describe_;
  std::string host_;
  std::string run_;
  std::map<std::tuple<ViolationKind, Outcome, RegionId>, Tally> tallies_;
};

}  // namespace retread
