// The half of a strategy that runs inside the program: given the options at one decision, it takes one.
#pragma once

#include <span>

#include "explorer/dice.h"
#include "explorer/exchange.h"

namespace retread::explorer {

// One of the program's threads, as a chooser sees it.
struct Actor {
  ThreadName name;
  Operation operation{};
  SiteKey previous_site = SiteKey::none;
  // A hash of the sites that it has come to. Threads that do the same job have the same history.
  std::uint64_t history = 0;
  std::uint32_t points = 0;
  std::uint64_t rank = 0;  // belongs to the chooser
};

struct Choice {
  // Never empty. The first is the default, and is awake.
  std::span<Actor* const> options;
  Actor& last;  // the thread that has run until now
  Occasion occasion;
  // Whether `last` should make way for others although it may be an option: it spins, or has had its share.
  bool gives_way;
  // Whether it has just changed something that a spinning thread may be waiting for.
  bool progress;
  std::uint64_t number;  // of this decision in the run
};

class Chooser {
 public:
  virtual void created(Actor& /*actor*/) {}
  // Returns an index into the options.
  virtual std::size_t choose(const Choice& choice) = 0;

 protected:
  ~Chooser() = default;
};

// The first of the options that have the highest `score`.
template <typename Score>
std::size_t best_option(const Choice& choice, Score score) {
  std::size_t best = 0;
  auto highest = score(*choice.options[0]);
  for (std::size_t index = 1; index < choice.options.size(); ++index) {
    if (const auto value = score(*choice.options[index]); highest < value) {
      highest = value;
      best = index;
    }
  }
  return best;
}

}  // namespace retread::explorer
