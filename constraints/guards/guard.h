// A guard: the lock that a program forgot, as a constraints file holds it.
#pragma once

#include <algorithm>
#include <chrono>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "constraints/in_process/messages.h"

namespace retread {

// A piece of code that takes a guard.
//
// It lies in one function: the innermost that holds its first access and its last. If the first is inside a
// call, that call *arms* the region, so that a helper which serves many callers takes the guard only for this
// one.
struct Region {
  std::optional<Site> arm{};
  Site entry;
  Role role = Role::exclusive;
  bool lasting = false;     // it is not left when the thread waits
  std::int64_t offset = 0;  // from the address that the entry uses to the key
  Site access;              // the first that it is about; the entry may be the lock around that

  std::set<Site> closers{};  // the accesses and calls of its function that it has to cover
  std::set<Site> exits{};    // it is left before these, from which no closer can be reached

  auto operator<=>(const Region&) const = default;
};

struct Guard {
  ViolationKind origin = ViolationKind::lifetx;
  bool keyed = false;  // there is one for each object; otherwise one for the process
  std::set<Region> regions;
  // From files of version 2, which know no exits: all regions are left before the cuts and after the ends.
  std::set<Site> cuts{};
  std::set<Site> ends{};
  bool between_processes = false;  // they have it in common

  [[nodiscard]] bool is_order() const { return !regions.empty() && regions.begin()->role >= Role::first; }
  // Without the exits, which need no facts of their own.
  [[nodiscard]] std::set<Site> sites() const;
  // Whether it holds threads wherever the other does.
  [[nodiscard]] bool covers(const Guard& other) const;

  auto operator<=>(const Guard&) const = default;
};

// An interleaving that a guard rules out: `intruder` between the two others. For an order, `intruder` before
// them.
struct Window {
  Site first;
  Site second;
  Site intruder;

  auto operator<=>(const Window&) const = default;
};

// Where two files differ, the later one counts.
enum class Standing : std::uint8_t {
  presumed,  // nobody has seen what happens in its windows
  tested,    // runs have passed through them
  proven,    // a run has failed in one, and passed under the guard
  allowed,   // a developer has switched it off
};

struct GuardFacts {
  static constexpr std::size_t most_windows = 16;

  Standing standing = Standing::presumed;
  Stake stake = Stake::unrelated;
  std::set<Window> windows{};  // examples
  std::uint64_t window_count = 1;
  std::chrono::milliseconds stall_limit{};  // counts if it is longer than the file's
  std::string recording{};                  // of the failure that has proven it
  // The share of the work that threads would have spent waiting for each other's long stays, in training.
  std::uint32_t waiting_percent = 0;
  // Where other guards are entered inside its windows, if those can do damage.
  std::set<Site> inner{};

  // A test that passes may have missed damage.
  [[nodiscard]] bool is_wanted() const {
    return standing == Standing::tested ? stake >= Stake::damage : standing != Standing::allowed;
  }
  void merge(const GuardFacts& other);

  bool operator==(const GuardFacts&) const = default;
};

using Guards = std::map<Guard, GuardFacts>;

}  // namespace retread
