#include "constraints/guards/in_process/stations.h"

#include <sys/mman.h>

#include <algorithm>
#include <tuple>

#include "runtime/base/lock.h"
#include "runtime/probes/loaded_module.h"

namespace retread {

namespace {

void begin_stub_with(Address stub, std::uint16_t instruction) {
  const Address page = stub / page_size * page_size;
  if (kernel::failed(kernel::call(SYS_mprotect, page, page_size, PROT_READ | PROT_WRITE | PROT_EXEC))) return;
  std::atomic_ref(*pointer_to<std::uint16_t>(stub)).store(instruction);
  kernel::call(SYS_mprotect, page, page_size, PROT_READ | PROT_EXEC);
}

Station* make_station(const Probe& probe, Module& module) {
  const Address pc = module.base + probe.offset;
  const Station* old = Station::at(probe);
  if (old == nullptr)
    return new Station{{},
                       pc,
                       LoadedModule::of(module).window + (probe.count >> 8U),
                       static_cast<std::uint8_t>(probe.count)};
  constexpr std::uint16_t no_operation = 0x9066;
  if (old->bypassed) begin_stub_with(old->stub, no_operation);
  // A thread that is stalled may still be using the old one.
  return new Station{{}, pc, old->stub, old->stub_size};
}

void link_abutting_regions(const Plan& plan, std::vector<Station::Step>& steps) {
  for (std::size_t index = 0, count = steps.size(); index < count; ++index) {
    const Station::Step left = steps[index];
    const auto next = std::ranges::find_if(steps, [&](const Station::Step& step) {
      return step.kind == PlannedStep::Kind::enter && step.region != left.region &&
             plan[step.region].guard == plan[left.region].guard;
    });
    if (left.kind != PlannedStep::Kind::leave || next == steps.end() ||
        plan[left.region].role >= Role::passes)
      continue;
    steps[index].successor = next->region;
    steps.push_back(left);
  }
}

}  // namespace

void Station::bypass() {
  // The page's protection is shared with other stubs. A thread that finds the lock taken comes back later.
  static constinit Lock patching;
  if (bypassed || !patching.try_lock()) return;
  bypassed = true;
  constexpr std::uint16_t short_jump = 0xeb;
  begin_stub_with(stub, short_jump | stub_size << 8U);
  patching.unlock();
}

void open_stations(const Plan& plan, Module& module) {
  const std::span<const PlannedStep> steps = plan.steps();
  for (Probe& probe : module.probes) {
    if (probe.kind != ProbeKind::guard) continue;
    Station* station = make_station(probe, module);
    const Site previous{module.build_id, probe.offset - probe.detail};
    const Site next{module.build_id, probe.offset + probe.extent};
    for (auto step = std::ranges::lower_bound(steps, previous, {}, &PlannedStep::site);
         step != steps.end() && step->site < next; ++step) {
      if (step->after == (step->site.offset < probe.offset))
        station->steps.push_back({step->kind, step->region});
    }
    // All threads take the guards of one place in one order, and a guard exclusively before they would share
    // it.
    std::ranges::sort(station->steps, {}, [&plan](const Station::Step& step) {
      // A thread that has only passed one must not be held at another before it makes its access.
      return std::tuple(step.kind, plan[step.region].role == Role::passes, plan[step.region].guard,
                        plan[step.region].role, step.region);
    });
    link_abutting_regions(plan, station->steps);
    probe.count = address_of(station);
    std::atomic_ref(probe.tag).store(1, std::memory_order_release);
  }
}

}  // namespace retread
