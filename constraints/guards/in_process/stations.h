// Ties the steps of a plan to the probes of a module that has been loaded.
#pragma once

#include <vector>

#include "constraints/guards/in_process/plan.h"
#include "runtime/probes/module.h"

namespace retread {

// All that happens at one probe.
struct Station {
  struct Step {
    PlannedStep::Kind kind;
    RegionId region;
    // Of a `leave`: a region of the same guard that begins here. A second `leave` then follows its `enter`.
    RegionId successor = RegionId::none;
  };

  std::vector<Step> steps;
  Address pc = 0;    // of the program's instruction
  Address stub = 0;  // begins with the no-op that `bypass` replaces
  std::uint8_t stub_size = 0;
  std::atomic<bool> bypassed{false};

  // From now on threads jump over the stub, until there is a new plan.
  void bypass();

  // Null until its module's stations are all there.
  static Station* at(const Probe& probe) {
    return std::atomic_ref(const_cast<std::uint32_t&>(probe.tag)).load(std::memory_order_acquire) == 0
               ? nullptr
               : pointer_to<Station>(probe.count);
  }
};

void open_stations(const Plan& plan, Module& module);

}  // namespace retread
