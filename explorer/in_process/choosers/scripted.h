// Choosers that follow a schedule given in advance, and take the default wherever it is silent.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

// Exact, for a systematic search: decisions are named by their number.
class DeviationChooser final : public Chooser {
 public:
  explicit DeviationChooser(std::span<const Deviation> deviations) : deviations_(deviations) {}

  std::size_t choose(const Choice& choice) override {
    const auto found = std::ranges::find(deviations_, choice.number, &Deviation::decision);
    return found != deviations_.end() && found->option < choice.options.size() ? found->option : 0;
  }

 private:
  std::span<const Deviation> deviations_;
};

// Tolerant, for reduction: the earliest unfinished turn whose thread can run is served. A turn counts its own
// thread's points only, so it keeps its meaning when others are left out.
class TurnChooser final : public Chooser {
 public:
  TurnChooser(std::span<const Turn> turns, std::uint32_t process) {
    for (const Turn& turn : turns) {
      if (turn.thread.process == process) turns_.push_back(turn);
    }
  }

  std::size_t choose(const Choice& choice) override {
    if (serving_ < turns_.size() && is_over(turns_[serving_], choice)) {
      turns_.erase(turns_.begin() + static_cast<std::ptrdiff_t>(serving_));
    }
    for (serving_ = 0; serving_ < turns_.size(); ++serving_) {
      const auto found = std::ranges::find(choice.options, turns_[serving_].thread, &Actor::name);
      if (found != choice.options.end()) return static_cast<std::size_t>(found - choice.options.begin());
    }
    return 0;
  }

 private:
  static bool is_over(const Turn& turn, const Choice& choice) {
    if (turn.thread != choice.last.name) return false;
    if (choice.occasion == Occasion::ended) return true;
    return choice.last.points >= turn.points && (turn.preempted || choice.occasion != Occasion::point);
  }

  std::vector<Turn> turns_;
  std::size_t serving_ = 0;  // the run begins with the first turn
};

}  // namespace retread::explorer
