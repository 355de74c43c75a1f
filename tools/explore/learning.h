// Learns constraints from the explorer's passing runs.
#pragma once

#include "constraints/file/constraints.h"
#include "tools/explore/run.h"
#include "tools/launch/program.h"

namespace retread::explorer {

// Replays the run under the learner. `known` came from `file`.
Constraints learn_from(const Run& run, const Program& program, const std::string& file,
                       const Constraints& known);

// For `explore -c FILE`.
class Pupil {
 public:
  // Throws a UserError if the file cannot take this program's constraints.
  Pupil(std::string file, const Program& program);

  void learn(const Run& run);
  // If the program has failed, the runs that forced switches may have passed by luck, and only the first
  // counts.
  void save(bool program_failed);

 private:
  std::string file_;
  Program program_;
  Constraints known_;
  std::optional<Constraints> first_;
  Constraints all_;
};

}  // namespace retread::explorer
