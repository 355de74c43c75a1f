// Interleavings that break a LifeTx: the code between two cutpoints of a constraints file, which was
// serializable in every test. Only the sites that `protect` would probe take part.
#include "analysis/in_process/region_detector.h"

namespace retread::analysis {
namespace {

class LifeTx final : public RegionDetector {
 public:
  explicit LifeTx(Context context) : RegionDetector(std::move(context), Topic::tested) {}

  void access(const ThreadState& thread, const Access& access) override {
    // The cutpoint at a lock has been passed as a call.
    if (access.form == Form::lock) return;
    reach(thread, access.site);
    if (is_covered(access.site)) extend(thread, access);
  }
  void passes(const ThreadState& thread, SiteId site) override { reach(thread, site); }
};

}  // namespace

std::unique_ptr<Detector> make_lifetx(Context context) {
  return std::make_unique<LifeTx>(std::move(context));
}

}  // namespace retread::analysis
