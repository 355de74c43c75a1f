#pragma once

#include "events/probes/probe.h"

namespace retread::test {

// Does what the instruction under a full probe would have done. The result is on_full_probe's.
Address emulate(const Probe& probe, Registers& registers);

// What an `ordered_load` probe is about to read.
inline std::uint64_t load_operand(Address address, const Probe& probe) {
  switch (probe.size) {
    case 1:
      return *pointer_to<volatile std::uint8_t>(address);
    case 2:
      return *pointer_to<volatile std::uint16_t>(address);
    case 4:
      return *pointer_to<volatile std::uint32_t>(address);
    default:
      return *pointer_to<volatile std::uint64_t>(address);
  }
}

}  // namespace retread::test
