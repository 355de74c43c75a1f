// `retread analyze`.
#pragma once

#include "analysis/suppressions.h"

namespace retread::analysis {

struct Request {
  Orders orders;
  std::string constraints;
  std::vector<std::string> training;
  Suppressions suppressions;
  std::string folder;
  bool strict = false;
  bool seeks_cause = false;  // of a run that has failed
};

Results analyze(const Request& request);

}  // namespace retread::analysis
