// The race detector, for the explorer's runs.
#pragma once

#include "analysis/replays.h"
#include "explorer/campaign/partners.h"

namespace retread::analysis {

class HappensBeforeJudge final : public explorer::RaceJudge {
 public:
  std::vector<Race> races_in(const Recording& recording) override;
  std::vector<std::string> misuses_in(const Recording& recording) override;
  bool is_declared_atomic(AccessKind kind, const std::string& variable, const Stack& stack) override;

 private:
  AtomicSites atomic_sites_;
  Replays replays_{Orders{detector_named("hb")}};
};

}  // namespace retread::analysis
