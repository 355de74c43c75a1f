// Adds to constraints what the program's files say about their sites.
#pragma once

#include "constraints/carry/anchor_map.h"
#include "constraints/file/constraints.h"
#include "supervisor/symbols/symbols.h"

namespace retread {

// Where std::atomic or std::mutex is inlined, the line that matters is the one that uses it. `frames` is not
// empty.
const SourceFrame& users_frame(const std::vector<SourceFrame>& frames);

// Fills in source lines, the names of functions and variables, and anchors.
void annotate(Constraints& constraints);

// A compiler copies a statement into both arms of an earlier branch, and training may have run only one.
class TwinFinder {
 public:
  // The modules' paths are taken from `constraints`, which outlives it.
  explicit TwinFinder(const Constraints& constraints) : constraints_(constraints) {}

  const std::vector<Site>& of(const Site& site);

 private:
  const Constraints& constraints_;
  Symbols symbols_;
  std::map<BuildId, AnchorMap> code_maps_;
  std::map<Site, std::vector<Site>> known_;
};

}  // namespace retread
