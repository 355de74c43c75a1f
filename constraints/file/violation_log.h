// Writes what the enforcer reports as JSON Lines. docs/constraints.md describes the format.
#pragma once

#include <map>
#include <string>
#include <tuple>

#include "common/files.h"
#include "constraints/file/constraints.h"

namespace retread {

class ViolationLog {
 public:
  // Appends to `path`. `plan` was made from `constraints`.
  ViolationLog(const std::string& path, const Constraints& constraints, const Plan& plan);

  // A violation that recurs gets another line only when its count has grown tenfold.
  void add(const Violation& violation, int process);
  // Writes the counts that have not been written yet.
  void flush();

 private:
  struct Tally {
    Violation sum;
    int process = 0;
    std::uint64_t written = 0;
  };

  [[nodiscard]] std::string describe(const Site& site) const;
  [[nodiscard]] std::string context_of(const Violation& violation) const;
  void write(Tally& tally);

  std::string path_;
  File file_;
  const Constraints& constraints_;
  Plan plan_;
  std::map<std::tuple<ViolationKind, Outcome, SiteId, SiteId, SiteId>, Tally> tallies_;
};

}  // namespace retread
