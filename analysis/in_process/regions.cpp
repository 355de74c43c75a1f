#include "analysis/in_process/regions.h"

namespace retread::analysis {

std::vector<Witness> Regions::Cycle::witnesses() const {
  const bool one_remote = then.place.site == before.place.site && then.address == before.address;
  return one_remote ? std::vector{first, then, last} : std::vector{first, then, before, last};
}

template <typename Visitor>
void Regions::for_each_conflict(const ThreadState& thread, const Access& access, const Visitor& visit) {
  for_each_cell(access.address, access.size, [&](Address first, ByteMask bytes) {
    const std::vector<Touch>* touches = shadow_.find(first);
    if (touches == nullptr) return;
    for (const Touch& touch : *touches) {
      const Footprint& earlier = touch.footprint;
      if (earlier.thread() != thread.id && (earlier.bytes & bytes) != 0 &&
          (access.writes() || earlier.kind == AccessKind::write)) {
        visit(touch, first);
      }
    }
  });
}

std::optional<Regions::Cycle> Regions::check(const ThreadState& thread, const Access& access) {
  std::optional<Cycle> cycle;
  if (!graph_.reaches_any(thread.id)) return cycle;
  for_each_conflict(thread, access, [&](const Touch& touch, Address address) {
    if (const auto* path = graph_.cycle(touch.footprint.thread(), touch.region, thread.id)) {
      cycle = {path->label.first, path->label.then, touch.footprint.witness(address),
               witness_of(thread, access, address), path->label.first_at};
    }
  });
  return cycle;
}

void Regions::add(const ThreadState& thread, const Access& access) {
  const Time region = graph_.start_of(thread.id);
  for_each_conflict(thread, access, [&](const Touch& touch, Address address) {
    graph_.link(touch.footprint.thread(), touch.region, thread.id,
                {touch.footprint.witness(address), witness_of(thread, access, address), touch.at});
  });
  for_each_cell(access.address, access.size, [&](Address first, ByteMask bytes) {
    constexpr std::size_t most_touches = 32;
    std::vector<Touch>& touches = shadow_[first];
    const Touch fresh{Footprint::of(thread, access, bytes), region, thread.accesses};
    for (Touch& touch : touches) {
      const Footprint& old = touch.footprint;
      if (old.bytes != bytes || old.thread() != thread.id || old.kind != access.kind) continue;
      touch = fresh;
      return;
    }
    for (Touch& touch : touches) {
      if (touch.footprint.thread() == thread.id && touch.footprint.kind == access.kind)
        touch.footprint.bytes &= ~bytes;
    }
    std::erase_if(touches, [](const Touch& touch) { return touch.footprint.bytes == 0; });
    if (touches.size() == most_touches) touches.erase(touches.begin());
    touches.push_back(fresh);
  });
}

}  // namespace retread::analysis
