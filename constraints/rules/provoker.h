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
      for (int naps = 0; naps < longest_wait && (pausing_ == 0 || pausing_ == worker.index) && nap();
           ++naps) {
      }
    }
    if (site != provocation.pause) return;
    // One at a time, or threads that run the same code would all be delayed alike.
    if (WorkerIndex nobody = 0; !pausing_.compare_exchange_strong(nobody, worker.index)) return;
    for (int naps = 0; naps < pause && nap(); ++naps) {
    }
    pausing_ = 0;
  }

 private:
  // In naps of a millisecond.
  static constexpr int pause = 30;
  static constexpr int longest_wait = 100;
  static constexpr int most_naps = 600;

  bool nap() {
    if (naps_ >= most_naps) return false;
    ++naps_;
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
    return true;
  }

  std::atomic<WorkerIndex> pausing_{0};
  std::atomic<int> naps_{0};
};

}  // namespace retread
