// The half of a strategy that runs inside the program: given the options at one decision, it takes one.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <tuple>

#include "explorer/in_process/plan.h"

namespace retread::explorer {

struct Plan;

// One of the program's threads, as a chooser sees it.
struct Actor {
  ThreadName name;
  Operation operation{};
  // A hash of the places that it has come to. Threads that do the same job have the same history.
  std::uint64_t history = 0;
  std::uint32_t points = 0;
  bool asleep = false;
  // When it last gave way, if nothing has happened since that it may be waiting for. Otherwise zero.
  std::uint64_t fatigue = 0;
  std::uint64_t rank = 0;  // belongs to the chooser
};

struct Choice {
  // Never empty. The first is the default.
  std::span<Actor* const> options;
  Actor& last;  // the thread that has run until now
  Occasion occasion;
  // Whether `last` should make way for others although it may be an option: it spins, or has had its share.
  bool gives_way;
  std::uint64_t number;  // of this decision in the run
};

// An event, and where it happened.
struct Deed : RunEvent {
  Place place = Place::none;
  Address address = 0;
  std::size_t size = 1;
  std::optional<std::uint64_t> value{};  // that an atomic access finds
};

class Chooser {
 public:
  virtual void created(Actor& /*actor*/) {}
  // Returns an index into the options.
  virtual std::size_t choose(const Choice& choice) = 0;
  virtual void performed(const Actor& /*actor*/, const Deed& /*deed*/) {}
  // Whether it would rather wait for the outside world to wake some other thread than run this one.
  [[nodiscard]] virtual bool holds(const Actor& /*actor*/) const { return false; }

 protected:
  ~Chooser() = default;
};

Chooser& make_chooser(Plan& plan, std::uint32_t process);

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

// A chooser that holds threads back until others have come far enough. It needs no timer: a held thread runs
// as soon as no other can, or when the others have spun for a while.
class HoldingChooser : public Chooser {
 public:
  enum class Standing : std::uint8_t { held, ordinary, urgent };

  std::size_t choose(const Choice& choice) override {
    bool any_held = false;
    const std::size_t chosen = best_option(choice, [&](const Actor& actor) {
      const Standing standing = standing_of(actor);
      any_held |= standing == Standing::held;
      return std::tuple(patience_ > 0 && standing != Standing::held, ~actor.fatigue, standing,
                        priority_of(actor));
    });
    if (any_held && choice.options[chosen]->fatigue != 0)
      patience_ -= choice.gives_way ? cost_of_giving_way : 1;
    return chosen;
  }

  [[nodiscard]] bool holds(const Actor& actor) const override { return standing_of(actor) == Standing::held; }

 protected:
  ~HoldingChooser() = default;

  [[nodiscard]] virtual Standing standing_of(const Actor& actor) const = 0;
  // Decides between threads of equal standing.
  [[nodiscard]] virtual std::uint64_t priority_of(const Actor& actor) const = 0;

 private:
  static constexpr int cost_of_giving_way = 8;

  // What looks like spinning may be a short loop.
  int patience_ = 600;
};

}  // namespace retread::explorer
