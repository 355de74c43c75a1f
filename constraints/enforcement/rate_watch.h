// Holds the probes to their budget when the workload differs from the training: samples which sites run, and
// switches the busiest off when they run too often.
#pragma once

#include "constraints/enforcement/ledger.h"

namespace retread {

class RateWatch {
 public:
  RateWatch(const Plan& plan, Ledger& ledger) : plan_(plan), ledger_(ledger) {}

  // See weight_of_access.
  void count(Worker& worker, SiteId site, std::uint32_t weight) {
    worker.unsampled_work += is_expendable(site) ? weight * weight_of_expendable_site : weight;
    if (worker.unsampled_work < accesses_per_sample * marks_per_access) return;
    worker.unsampled_work %= accesses_per_sample * marks_per_access;
    ++ledger_[site].recent_executions;
    if (++samples_ % samples_per_window == 0) close_window();
  }

 private:
  // Prime, so that it does not keep step with a loop.
  static constexpr std::uint32_t accesses_per_sample = 61;
  static constexpr std::uint32_t samples_per_window = 4096;
  // Such a site is priced as if it found nothing in the cache, which is so in a program that mostly computes.
  static constexpr std::uint32_t weight_of_expendable_site = 8;

  // A program that has outgrown its training needs the budget for stalls, and for sites with a sign of a bug.
  bool is_expendable(SiteId site) {
    return ledger_.has_outgrown_training() && !ledger_[site].useful.load(std::memory_order_relaxed) &&
           !plan_.has(site, trait_racy | trait_mid_update);
  }
  void close_window();

  const Plan& plan_;
  Ledger& ledger_;
  std::atomic<std::uint32_t> samples_{0};
  std::atomic<std::int64_t> began_{kernel::now()};
  std::atomic<std::int64_t> began_on_processor_{kernel::now(CLOCK_PROCESS_CPUTIME_ID)};
};

}  // namespace retread
