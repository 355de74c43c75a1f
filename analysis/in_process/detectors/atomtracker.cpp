// AtomTracker: atomic regions over any number of variables, inferred from runs that pass.
//
// Inference lets each region grow for as long as the other threads' accesses can be moved out of it, and
// cuts it before the access that makes that impossible. A cut belongs to the instruction, whoever calls it,
// and cuts only ever add up, so repeating the inference converges. Two things move a cut to an earlier place:
// a critical section is kept whole, and a loop that has been interrupted is cut where its rounds begin.
// Taking a lock is no access, so a harmless critical section in between does not separate two others. A
// region also ends where its thread waits for another.
//
// Detection uses the same cuts, and reports where inference would have had to make a new one.
#include "analysis/in_process/region_detector.h"

namespace retread::analysis {
namespace {

class RegionInference final : public Detector {
 public:
  explicit RegionInference(Host& host) : lore_(host, Topic::regions) {}

  void access(const ThreadState& thread, const Access& access) override {
    if (access.form == Form::lock) return;
    lore_.add(access.site, lore_covered);
    if (lore_.has(access.site, lore_cut)) cut(thread);
    Shape& shape = shape_of(thread);
    shape.extend(thread, access);
    if (const std::optional<Regions::Cycle> cycle = regions_.check(thread, access)) {
      lore_.add(shape.best_cut(access.site, cycle->first_at), lore_cut);
      cut(thread);
    }
    regions_.add(thread, access);
  }
  void waits(const ThreadState& thread) override { cut(thread); }
  void forget(Address start, std::size_t size) override { regions_.forget(start, size); }

 private:
  struct Point {
    SiteId site = SiteId::unknown;
    std::uint64_t at = 0;  // in the thread's accesses
  };

  // The loops and critical sections of a thread's open region.
  struct Shape {
    std::uint64_t start = 0;
    FlatMap<std::uint64_t> first_runs;  // by instruction and call stack; those before `start` are stale
    Point section;                      // the first access of the outermost critical section
    Point round;                        // the latest start of a round of the outermost loop
    std::uint64_t loop_start = UINT64_MAX;

    void extend(const ThreadState& thread, const Access& access) {
      const Point here{access.site, thread.accesses};
      if (thread.held.empty()) {
        section = {};
      } else if (section.at < thread.held.front().since) {
        section = here;
      }
      std::uint64_t& first_run = first_runs[key_of(access.site, access.kind, thread.calls)];
      if (first_run <= start) {
        first_run = here.at;
      } else if (first_run <= loop_start) {
        loop_start = first_run;
        round = section.at != 0 ? section : here;
      }
    }

    // Any cut must come after the access at which the other thread got in.
    [[nodiscard]] SiteId best_cut(SiteId latest, std::uint64_t after) const {
      if (round.at > after) return round.site;
      return section.at > after ? section.site : latest;
    }
  };

  Shape& shape_of(const ThreadState& thread) {
    if (shapes_.size() <= number_of(thread.id)) shapes_.resize(number_of(thread.id) + 1);
    return shapes_[number_of(thread.id)];
  }

  void cut(const ThreadState& thread) {
    regions_.cut(thread.id);
    Shape& shape = shape_of(thread);
    shape.start = std::max<std::uint64_t>(thread.accesses, 1) - 1;
    shape.round = {};
    shape.loop_start = UINT64_MAX;
  }

  Lore lore_;
  Regions regions_;
  std::vector<Shape> shapes_;  // by thread
};

class AtomTracker final : public RegionDetector {
 public:
  explicit AtomTracker(Context context) : RegionDetector(std::move(context), Topic::regions) {}

  void access(const ThreadState& thread, const Access& access) override {
    if (access.form == Form::lock) return;
    reach(thread, access.site);
    extend(thread, access);
  }
};

}  // namespace

// NOLINTNEXTLINE(performance-unnecessary-value-param): a DetectorFactory
std::unique_ptr<Detector> make_region_inference(Context context) {
  return std::make_unique<RegionInference>(context.host);
}

std::unique_ptr<Detector> make_atomtracker(Context context) {
  return std::make_unique<AtomTracker>(std::move(context));
}

}  // namespace retread::analysis
