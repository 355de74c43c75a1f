// A selectively uniform random walk, after Zhao, Wolff, Mathur and Roychoudhury (2025).
//
// A plain random walk favours the orders in which threads advance evenly. This one draws the thread that is
// to make the next selected operation with a chance in proportion to how many it has left, which makes all
// orders of those operations equally likely where nothing blocks. Other threads wait at their selected
// operations, and everything else is a plain random walk.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class UniformWalk final : public Chooser {
 public:
  // `sites` is sorted.
  UniformWalk(std::uint64_t seed, std::span<const SiteKey> sites, std::span<const Weight> weights,
              std::uint32_t process)
      : dice_(seed), sites_(sites) {
    for (const Weight& weight : weights) {
      if (weight.thread.process == process) left_of(weight.thread.thread) = weight.count;
    }
    draw();
  }

  std::size_t choose(const Choice& choice) override {
    if (choice.occasion == Occasion::ended) left_of(choice.last.name.thread) = 0;
    if (choice.gives_way || left_of(intended_) == 0) draw();
    std::size_t chosen = best_option(choice, [this](const Actor& actor) {
      return is_selected(actor) && actor.name.thread != intended_ ? 0 : dice_.next() | 1U;
    });
    if (!is_selected(*choice.options[chosen])) return chosen;
    if (choice.options[chosen]->name.thread != intended_) chosen = draw_among(choice.options);
    std::uint32_t& left = left_of(choice.options[chosen]->name.thread);
    if (left != 0) --left;
    draw();
    return chosen;
  }

 private:
  [[nodiscard]] bool is_selected(const Actor& actor) const {
    return std::ranges::binary_search(sites_, actor.operation.site);
  }

  std::uint32_t& left_of(ThreadId thread) {
    if (left_.size() <= number_of(thread)) left_.resize(number_of(thread) + 1);
    return left_[number_of(thread)];
  }

  // Threads that do not exist yet take part too.
  void draw() {
    std::uint64_t total = 0;
    for (std::uint32_t number = 0; number < left_.size(); ++number) {
      total += left_[number];
      if (left_[number] != 0 && dice_.below(total) < left_[number]) intended_ = ThreadId{number};
    }
  }

  // For when the intended thread cannot run until one of these has.
  std::size_t draw_among(std::span<Actor* const> options) {
    std::size_t chosen = 0;
    std::uint64_t total = 0;
    for (std::size_t index = 0; index < options.size(); ++index) {
      const std::uint32_t weight = std::max(left_of(options[index]->name.thread), 1U);
      total += weight;
      if (dice_.below(total) < weight) chosen = index;
    }
    return chosen;
  }

  Dice dice_;
  std::span<const SiteKey> sites_;
  std::vector<std::uint32_t> left_;  // by thread
  ThreadId intended_ = ThreadId::none;
};

}  // namespace retread::explorer
