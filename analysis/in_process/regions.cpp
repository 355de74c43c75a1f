#include "analysis/in_process/regions.h"

namespace retread::analysis {

std::vector<Witness> Regions::Cycle::witnesses() const {
  const bool one_remote = then.place.site == before.place.site && then.address == before.address;
  return one_remote ? std::vector{first, then, last} : std::vector{first, then, before, last};
}

Regions::Open& Regions::open_region(ThreadId thread) {
  if (open_.size() <= number_of(thread)) open_.resize(number_of(thread) + 1);
  return open_[number_of(thread)];
}

void Regions::cut(ThreadId thread) {
  Open& open = open_region(thread);
  ++open.region;
  open.successors.clear();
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
  const std::vector<Successor>& successors = open_region(thread.id).successors;
  std::optional<Cycle> cycle;
  if (successors.empty()) return cycle;
  for_each_conflict(thread, access, [&](const Touch& touch, Address address) {
    for (const Successor& successor : successors) {
      if (successor.then.thread != touch.footprint.thread() || successor.region > touch.region) continue;
      cycle = {successor.first, successor.then, touch.footprint.witness(address),
               witness_of(thread, access, address), successor.first_at};
    }
  });
  return cycle;
}

void Regions::add(const ThreadState& thread, const Access& access) {
  const std::uint64_t region = open_region(thread.id).region;
  for_each_conflict(thread, access, [&](const Touch& touch, Address address) {
    Open& other = open_region(touch.footprint.thread());
    const auto is_own = [&](const Successor& successor) { return successor.then.thread == thread.id; };
    if (other.region != touch.region || std::ranges::any_of(other.successors, is_own)) return;
    other.successors.push_back(
        {region, touch.footprint.witness(address), witness_of(thread, access, address), touch.at});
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
