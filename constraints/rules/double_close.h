// Finds a descriptor that is closed twice.
//
// The second close is harmless, and fails, unless the number has been given out again in between. No memory
// need be shared for that to happen, so no other constraint sees it. The cure is to keep the calls that make
// descriptors out of the time between the two closes.
#pragma once

#include <vector>

#include "constraints/learning/lock_wrappers.h"
#include "constraints/rules/region_pair.h"
#include "runtime/base/flat_map.h"

namespace retread {

class DoubleClose {
 public:
  // Each takes the calls that led to the system call.
  void opened(const CallStack& calls) {
    if (!calls.empty()) add_once(openers_, calls.back().site);
  }

  void closed(ThreadId thread, int descriptor, bool succeeded, const CallStack& calls) {
    if (descriptor < 0 || calls.empty()) return;
    Close& last = last_close_[static_cast<std::uint64_t>(descriptor) + 1];
    if (!succeeded && last.thread == thread) {
      // The calls that the two have in common began before the first, and may serve other purposes too.
      const auto [first, second] =
          std::ranges::mismatch(last.calls, calls, {}, &Segment::entered, &Segment::entered);
      if (first != last.calls.end() && second != calls.end() && first->site != second->site) {
        add_once(windows_, {first->site, second->site});
      }
    }
    last = succeeded ? Close{thread, calls} : Close();
  }

  // A region's end is the call whose return ends it.
  void conclude(std::vector<RegionPair>& found) const {
    for (const auto& [first, second] : windows_) {
      for (const SiteId opener : openers_) {
        add_once(found, {ViolationKind::descriptor, {first, opener}, {second, opener}});
      }
    }
  }

 private:
  struct Close {
    ThreadId thread = ThreadId::none;
    CallStack calls;
  };

  FlatMap<Close> last_close_;  // by descriptor
  std::vector<SiteId> openers_;
  std::vector<std::pair<SiteId, SiteId>> windows_;
};

}  // namespace retread
