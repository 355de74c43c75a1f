// Compiles the traces of one or more runs into guards.
#pragma once

#include "constraints/learning/windows/hazards.h"
#include "constraints/learning/windows/orders.h"
#include "constraints/learning/windows/shaper.h"
#include "constraints/learning/windows/windows.h"

namespace retread {

// An interleaving that a failed run has had.
struct Suspicion {
  Window window;
  ThreadId thread = ThreadId::none;  // the intruder's
  ThreadId other_thread = ThreadId::none;
  std::size_t before_end = 0;      // in shared events
  std::array<Step, 2> accesses{};  // as in a Sighting
  std::uint32_t process = 0;
};

struct Candidate {
  Guard guard;
  GuardFacts facts;  // tested if passing runs have had all its windows, and else presumed
  std::map<Site, std::set<Site>> pauses;  // see ShapedGuard
  std::set<Window> windows;               // all of them
  Window example;
  std::optional<Suspicion> suspicion;
  std::size_t most_stays = 0;  // in one run
  bool is_dear = false;        // to probe
};

class Training {
 public:
  Training(Code& code, Twins twins) : code_(code), twins_(std::move(twins)) {}

  SiteIndex& sites() { return sites_; }
  Code& code() { return code_; }

  // Returns whether the process has shown any new window.
  bool add(Trace trace, bool passed);
  [[nodiscard]] std::span<const Trace> failures() const { return failed_; }

  // The most at stake comes first, and an exclusion before an order.
  std::vector<Candidate> compile();
  // Those that the last `compile` has had no time for.
  [[nodiscard]] std::size_t unshaped_windows() const { return unshaped_windows_; }

 private:
  Code& code_;
  Twins twins_;
  SiteIndex sites_;
  Windows windows_;
  Orders orders_;
  Hazards hazards_;
  std::vector<Trace> passed_;
  std::vector<Trace> failed_;
  std::size_t unshaped_windows_ = 0;
  std::size_t events_kept_ = 0;
};

}  // namespace retread
