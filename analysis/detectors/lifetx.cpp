// Interleavings that break a LifeTx: the code between two cutpoints of a constraints file, which was
// serializable in every test. Only the sites that `protect` would probe take part.
#include "analysis/detector.h"
#include "analysis/regions.h"

namespace retread::analysis {
namespace {

class LifeTx final : public Detector {
 public:
  explicit LifeTx(Context context)
      : findings_(std::move(context.findings)), lore_(context.host, Topic::tested) {}

  void access(const ThreadState& thread, const Access& access) override {
    // The cutpoint at a lock has been passed as a call.
    if (access.form == Form::lock) return;
    passes(thread, access.site);
    if (!lore_.has(access.site, lore_covered)) return;
    if (const std::optional<Regions::Cycle> cycle = regions_.check(thread, access)) {
      findings_.observed(cycle->witnesses());
      regions_.cut(thread.id);
    }
    regions_.add(thread, access);
  }
  void passes(const ThreadState& thread, SiteId site) override {
    if (lore_.has(site, lore_cut)) regions_.cut(thread.id);
  }
  void waits(const ThreadState& thread) override { regions_.cut(thread.id); }
  void forget(Address start, std::size_t size) override { regions_.forget(start, size); }

 private:
  Findings findings_;
  Lore lore_;
  Regions regions_;
};

}  // namespace

std::unique_ptr<Detector> make_lifetx(Context context) {
  return std::make_unique<LifeTx>(std::move(context));
}

}  // namespace retread::analysis
