// Learns constraints from the explorer's passing runs.
#pragma once

#include "tools/constraints/lesson.h"
#include "tools/explore/run.h"
#include "tools/launch/program.h"

namespace retread::explorer {

// For `explore -c FILE`.
class Pupil {
 public:
  // Throws a UserError if the file cannot take this program's constraints.
  Pupil(const std::string& file, const Program& program);

  void learn(const Run& run);
  // If the program has failed, the runs that forced switches may have passed by luck, so they test nothing.
  void save(bool program_failed);

 private:
  Course course_;
  std::optional<Constraints> first_;  // what the run without forced switches has shown
};

}  // namespace retread::explorer
