// Probabilistic concurrency testing (Burckhardt, Kothari, Musuvathi and Nagarakatte, 2010).
//
// Threads get random priorities, and the highest runs. At depth - 1 decisions, drawn evenly from the expected
// length of the run, the running thread drops below all first priorities; the i-th draw gives it priority i.
// A thread that gives way drops below everything, or a spinner would keep the processor for ever.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class PctChooser final : public Chooser {
 public:
  PctChooser(std::uint64_t seed, std::uint32_t depth, std::uint32_t length) : dice_(seed) {
    for (std::uint32_t i = 1; i < depth; ++i) change_points_.push_back(dice_.below(std::max(length, 1U)));
  }

  void created(Actor& actor) override { actor.rank = dice_.next() | first_priorities; }

  std::size_t choose(const Choice& choice) override {
    for (std::size_t i = 0; i < change_points_.size(); ++i) {
      if (change_points_[i] == choice.number) choice.last.rank = changed_priorities + i;
    }
    if (choice.gives_way) choice.last.rank = --lowest_;
    return best_option(choice, [](const Actor& actor) { return actor.rank; });
  }

 private:
  static constexpr std::uint64_t first_priorities = std::uint64_t{1} << 63U;
  static constexpr std::uint64_t changed_priorities = std::uint64_t{1} << 62U;

  Dice dice_;
  std::vector<std::uint64_t> change_points_;
  std::uint64_t lowest_ = changed_priorities;
};

}  // namespace retread::explorer
