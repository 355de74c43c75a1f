// Writes what the enforcer reports as JSON Lines, without flooding the file.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <tuple>

#include "common/files.h"
#include "constraints/file/log_entry.h"

namespace retread {

// Whether the enforcer can have sent it. The mailbox lies in the program's memory, where a stray write can
// reach it.
bool is_well_formed(const Violation& violation, const Plan& plan);

// The accesses that were due first: the rest of the other thread's LifeTx or region, or those that training
// saw.
std::set<Site> awaited_by(ViolationKind kind, const Site& site, const std::optional<Site>& other,
                          const Constraints& constraints);

class ViolationLog {
 public:
  using SourcePath = std::function<std::string(const Site&)>;

  // Appends to `path`. `constraints` knows the modules of all sites in `plan`.
  ViolationLog(const std::string& path, const Constraints& constraints, const Plan& plan,
               SourcePath source_path = {});

  // A violation that recurs gets another line only when its count has grown tenfold. Later lines repeat the
  // first backtrace.
  void add(const Violation& violation, int process, std::vector<LoggedPlace> backtrace = {});
  // Writes the counts that have not been written yet.
  void flush();

 private:
  struct Tally {
    LogEntry entry;
    std::uint64_t written = 0;
  };

  [[nodiscard]] LogEntry entry_for(const Violation& violation) const;
  void write(Tally& tally);

  std::string path_;
  File file_;
  const Constraints& constraints_;
  Plan plan_;
  SourcePath source_path_;
  std::string host_;
  std::string run_;
  std::map<std::tuple<ViolationKind, Outcome, SiteId, SiteId>, Tally> tallies_;
};

}  // namespace retread
