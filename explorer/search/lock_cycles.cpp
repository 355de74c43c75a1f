#include "explorer/search/lock_cycles.h"

#include <map>

#include "events/lock_order.h"

namespace retread::explorer {
namespace {

struct Taking {
  LockUse use;
  Place place;
  std::uint32_t earlier;  // takings of that lock at that place
};

struct Nesting {
  Place place = Place::none;
  std::vector<Taking> outer;
};

// The last request is the earliest in the run or as good as any, and the first the latest.
PredictedCycle predicted(LockOrder<Nesting>::Cycle requests) {
  const auto& first = *requests.back();
  PredictedCycle found{{.size = static_cast<std::uint32_t>(requests.size())}, {}};
  // Each is blocked by the one before it.
  for (std::size_t index = 0; index < requests.size(); ++index) {
    const auto& request = *requests[requests.size() - 1 - index];
    found.cycle.locks[(index + 1) % requests.size()] = request.wanted.lock;
    found.places.insert(request.note.place);
  }
  const Taking& gate = *std::ranges::find(first.note.outer, found.cycle.locks[0],
                                          [](const Taking& one) { return one.use.lock; });
  found.cycle.gate = gate.place;
  found.cycle.skipped = gate.earlier;
  return found;
}

}  // namespace

std::vector<PredictedCycle> lock_cycles_in(const Trace& trace) {
  constexpr std::size_t most_cycles = 256;
  constexpr int most_steps = 1000;
  std::vector<PredictedCycle> cycles;
  const auto order = std::make_unique<LockOrder<Nesting>>();
  std::map<ThreadId, std::vector<Taking>> held;
  std::map<std::pair<Place, Address>, std::uint32_t> takings;
  for (const Decision& decision : trace.decisions) {
    const Operation& call = decision.operation;
    if (call.kind != Operation::Kind::sync || decision.from.process != 0 || cycles.size() >= most_cycles)
      continue;
    std::vector<Taking>& own = held[decision.from.thread];
    const auto is_this = [&call](const Taking& one) { return one.use.lock == call.address; };
    if (role_of(call.sync) == SyncRole::unlock) std::erase_if(own, is_this);
    // A thread that has to wait comes up twice.
    if (role_of(call.sync) != SyncRole::lock || std::ranges::any_of(own, is_this)) continue;
    const LockUse use{call.address, call.sync == SyncOp::read_lock};
    std::vector<LockUse> uses;
    uses.reserve(own.size());
    for (const Taking& one : own) uses.push_back(one.use);
    const std::uint64_t known = order->request_count();
    if (auto* request = own.empty() ? nullptr : &order->request(0, use, uses);
        order->request_count() != known) {
      request->note = {call.place, own};
      order->search(
          *request, most_steps, [](const auto&, const auto&) { return true; },
          [&cycles](LockOrder<Nesting>::Cycle cycle) {
            if (cycle.size() <= LockCycle().locks.size()) cycles.push_back(predicted(cycle));
          });
    }
    own.push_back({use, call.place, takings[{call.place, call.address}]++});
  }
  std::ranges::stable_sort(cycles, {}, [](const PredictedCycle& one) { return one.cycle.size; });
  return cycles;
}

}  // namespace retread::explorer
