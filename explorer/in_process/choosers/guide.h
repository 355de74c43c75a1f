// Ranks threads so that a run repeats the events of another in their order, as far as it has the same ones.
//
// Each thread has its own position in the list. It moves on to the next event of the kind and site that the
// thread has just had, so a loop with more or fewer rounds does not put the rest out of step.
#pragma once

#include <vector>

#include "events/base/flat_map.h"
#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class Guide {
 public:
  explicit Guide(std::span<const RunEvent> events) : successors_(events.size()) {
    for (std::uint32_t index = events.size(); index-- > 0;) {
      successors_[index] = std::exchange(due_[key_for(events[index].thread)].index, index);
      alike_[key_for(events[index])].push_back(index);
    }
  }

  void note(const RunEvent& event) {
    std::vector<std::uint32_t>* alike = alike_.find(key_for(event));
    if (alike == nullptr) return;
    std::uint32_t& due = due_[key_for(event.thread)].index;
    while (!alike->empty() && alike->back() < due) alike->pop_back();
    if (!alike->empty()) due = successors_[alike->back()];
  }

  // The higher, the sooner. Zero for all threads if there are no events.
  [[nodiscard]] std::uint64_t priority_of(const Actor& actor) const {
    const Due* due = due_.find(key_for(actor.name));
    if (due == nullptr) return 0;
    if (due->index != never) return never - due->index;
    // It has only to end, which another may be waiting for. The end of the main thread ends them all.
    return actor.asleep || actor.name.thread == ThreadId::main ? 0 : never + std::uint64_t{1};
  }

 private:
  static constexpr std::uint32_t never = UINT32_MAX;

  struct Due {
    std::uint32_t index = never;
  };

  static std::uint64_t key_for(ThreadName name) { return mix(name.process, name.thread) | 1U; }
  static std::uint64_t key_for(const RunEvent& event) {
    return mix(mix(key_for(event.thread), event.kind), event.site) | 1U;
  }

  std::vector<std::uint32_t> successors_;      // for each event, the next of its thread
  mutable FlatMap<Due> due_;                   // by thread
  FlatMap<std::vector<std::uint32_t>> alike_;  // the latest first
};

}  // namespace retread::explorer
