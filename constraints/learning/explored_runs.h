// Learns constraints from the explorer's passing runs.
#pragma once

#include "constraints/learning/lesson.h"
#include "explorer/campaign/partners.h"
#include "supervisor/launch/program.h"

namespace retread {

// For `explore -c FILE`.
class ExploredRuns final : public explorer::Student {
 public:
  // Throws a UserError if the file cannot take this program's constraints.
  ExploredRuns(const std::string& file, const Program& program);

  void learn(const explorer::Run& run) override;
  // If the program has failed, the runs that forced switches may have passed by luck, so they test nothing.
  void save(bool program_failed) override;

 private:
  Course course_;
  std::optional<Constraints> first_;  // what the run without forced switches has shown
};

}  // namespace retread
