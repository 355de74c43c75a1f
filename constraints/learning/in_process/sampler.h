// Keeps inner loops away from the learner.
//
// A site is followed exactly for its first few thousand executions. After that, only its first executions in
// each interval are, where an interval ends at a synchronisation call, a wait or a change of thread. That is
// where data changes hands. For the rest of the interval the probe is muted, and its hook only counts.
#pragma once

#include <bit>
#include <utility>
#include <vector>

#include "constraints/learning/in_process/site_table.h"
#include "events/probes/probe.h"

namespace retread {

class Sampler {
 public:
  // A probe's tag holds its SiteId and this bit. Its count holds the executions while it was muted.
  static constexpr std::uint32_t muted = 1U << 31U;

  static SiteId site_of(const Probe& probe) { return static_cast<SiteId>(probe.tag & ~muted); }

  // Counts an execution that the learner is about to see.
  void count(Probe& probe, const SiteRecord& record) {
    Usage& usage = usage_of(site_of(probe));
    if (usage.interval != interval_) {
      usage.interval = interval_;
      usage.in_interval = 0;
      ++usage.intervals;
    }
    const bool exact =
        record.events < followed_exactly || record.has(trait_cutpoint) || is_racy_scalar(record);
    if (++usage.in_interval < followed_per_interval || exact || (probe.tag & muted) != 0) return;
    probe.tag |= muted;
    muted_.push_back(&probe);
  }

  void end_interval() {
    ++interval_;
    for (Probe* probe : muted_) {
      probe->tag &= ~muted;
      usage_of(site_of(*probe)).unseen += std::exchange(probe->count, 0);
    }
    muted_.clear();
  }

  // As of the last end of an interval.
  std::uint64_t executions(SiteId site, const SiteRecord& record) {
    return record.events + usage_of(site).unseen;
  }

  // Decides whether the site works through bulk data. That shows in how it runs, even on a small input.
  void classify(SiteId site, SiteRecord& record) {
    const std::uint64_t total = executions(site, record);
    if (total < fewest_bulk_executions || total < usage_of(site).intervals * bulk_per_interval) return;
    record.traits |= trait_bulk;
    if (total > most_racy_executions && !is_racy_scalar(record)) record.traits &= ~Traits{trait_racy};
  }

 private:
  static constexpr std::uint64_t followed_exactly = 4096;
  static constexpr std::uint64_t followed_per_interval = 8;
  static constexpr std::uint64_t fewest_bulk_executions = 512;
  static constexpr std::uint64_t bulk_per_interval = 16;
  static constexpr std::uint64_t most_racy_executions = 20'000;
  static constexpr int most_scalar_lines = 16;

  struct Usage {
    std::uint64_t interval = 0;  // the last in which it ran
    std::uint64_t in_interval = 0;
    std::uint64_t intervals = 0;
    std::uint64_t unseen = 0;
  };

  static bool is_racy_scalar(const SiteRecord& record) {
    return record.has(trait_racy) && std::popcount(record.lines) <= most_scalar_lines;
  }

  Usage& usage_of(SiteId site) {
    if (usage_.size() <= number_of(site)) usage_.resize(number_of(site) + 1);
    return usage_[number_of(site)];
  }

  std::uint64_t interval_ = 1;
  std::vector<Usage> usage_;
  std::vector<Probe*> muted_;
};

}  // namespace retread
