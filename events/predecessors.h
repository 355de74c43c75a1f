// The definition of a predecessor, which the learner and the enforcer must share to the letter.
//
// An access depends on an earlier one to the same location when one of them writes. The dependence is
// immediate when neither of the two threads touched the location in between. Only immediate dependences
// between two threads enter a PSet.
#pragma once

#include <algorithm>
#include <span>

#include "events/event.h"

namespace retread {

// `writer` is the location's last write, or null. `readers` holds each thread's last read since then, oldest
// first. Calls `visit` with each predecessor of an access that `thread` makes now.
template <typename Access, typename Visit>
void for_each_predecessor(const Access* writer, std::span<const Access> readers,
                          decltype(Access::thread) thread, AccessKind kind, Visit visit) {
  if (kind == AccessKind::write && !readers.empty()) {
    for (std::size_t index = readers.size(); index-- > 0 && readers[index].thread != thread;) {
      visit(readers[index]);
    }
    return;
  }
  if (writer == nullptr || writer->thread == thread) return;
  const auto intervenes = [&](const Access& read) {
    return read.thread == thread || read.thread == writer->thread;
  };
  if (std::ranges::none_of(readers, intervenes)) visit(*writer);
}

}  // namespace retread
