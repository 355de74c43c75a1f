// Steers a run into one interleaving. `learn --avoid` needs that for a failure too rare to recur by itself: a
// fix has proved nothing unless the run would have failed without it.
#pragma once

#include "constraints/enforcement/worker.h"
#include "constraints/plan.h"

namespace retread {

class Provoker {
 public:
  void arrive(const Provocation& provocation, const Worker& worker, SiteId site) {
    if (site == provocation.intruder) {
      nap_until([&] { return pausing_ != 0; });
      if (pausing_ != 0) intruded_ = true;
    }
    if (site != provocation.pause) return;
    // One at a time, or threads that run the same code would all be delayed alike.
    if (WorkerIndex nobody = 0; !pausing_.compare_exchange_strong(nobody, worker.index)) return;
    nap_until([&] { return intruded_.load(); });
    for (int naps = 0; naps < time_for_intruder && nap(); ++naps) {
    }
    pausing_ = 0;
    intruded_ = false;
  }

 private:
  // In naps of a millisecond.
  static constexpr int time_for_intruder = 30;
  static constexpr int longest_wait = 300;
  static constexpr int most_naps = 1200;

  template <typename Condition>
  void nap_until(Condition holds) {
    for (int naps = 0; naps < longest_wait && !holds() && nap(); ++naps) {
    }
  }

  bool nap() {
    if (naps_ >= most_naps) return false;
    ++naps_;
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
    return true;
  }

  std::atomic<WorkerIndex> pausing_{0};
  std::atomic<bool> intruded_{false};
  std::atomic<int> naps_{0};
};

}  // namespace retread
