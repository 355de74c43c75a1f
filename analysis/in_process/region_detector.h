// What the detectors share that report a region which another thread has broken.
#pragma once

#include "analysis/in_process/detector.h"
#include "analysis/in_process/regions.h"

namespace retread::analysis {

class RegionDetector : public Detector {
 public:
  void waits(const ThreadState& thread) override { regions_.cut(thread.id); }
  void forget(Address start, std::size_t size) override { regions_.forget(start, size); }

 protected:
  // The memos under `topic` say where regions end, and which sites were covered.
  RegionDetector(Context context, Topic topic)
      : findings_(std::move(context.findings)), lore_(context.host, topic) {}

  [[nodiscard]] bool is_covered(SiteId site) { return lore_.has(site, lore_covered); }

  void reach(const ThreadState& thread, SiteId site) {
    if (lore_.has(site, lore_cut)) regions_.cut(thread.id);
  }

  // Code that was not covered can break a region, but nothing says that it is meant to be in one.
  void extend(const ThreadState& thread, const Access& access) {
    if (const auto cycle = regions_.check(thread, access); cycle && is_covered(access.site)) {
      if (is_covered(cycle->first.place.site)) findings_.observed(cycle->witnesses());
      regions_.cut(thread.id);
    }
    regions_.add(thread, access);
  }

 private:
  Findings findings_;
  Lore lore_;
  Regions regions_;
};

}  // namespace retread::analysis
