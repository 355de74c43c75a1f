// Hooks that note each call, for one thread. The light ones also spoil the flags, as the convention allows.
#pragma once

#include <array>

#include "events/probes/probe.h"

namespace retread::test {

struct HookCall {
  const char* hook = nullptr;
  Address address = 0;  // for `full`, the next instruction's
  const Probe* probe = nullptr;
};

struct Trace {
  std::array<HookCall, 64> calls{};
  std::size_t size = 0;
  std::int64_t steps = 0;  // calls of `access` and `loop`, however many
  RangeAccesses last_range;
  // Added to every value that `ordered_load` returns.
  std::uint64_t load_bias = 0;
};

extern Trace trace;

ProbeHooks tracing_hooks();

}  // namespace retread::test
