#include "tests/probes/harness/tracing_hooks.h"

#include "tests/probes/harness/emulation.h"
#include "tests/probes/harness/full_hook.h"

namespace retread::test {

constinit Trace trace;

namespace {

void note(const char* hook, Address address, const Probe* probe) {
  if (trace.size < trace.calls.size()) trace.calls[trace.size++] = {hook, address, probe};
  asm volatile("cmp %%eax, %%eax" : : : "cc");
}

RETREAD_PROBE_HANDLER void before(Address address, Probe* probe) { note("before", address, probe); }
RETREAD_PROBE_HANDLER void after(Address address, Probe* probe) { note("after", address, probe); }
RETREAD_PROBE_HANDLER void access(Address address, Probe* probe) {
  ++trace.steps;
  note("access", address, probe);
}
RETREAD_PROBE_HANDLER void done(Address address, Probe* probe) { note("done", address, probe); }
RETREAD_PROBE_HANDLER void call(Address address, Probe* probe) { note("call", address, probe); }
RETREAD_PROBE_HANDLER void returned(Address address, Probe* probe) { note("returned", address, probe); }
RETREAD_PROBE_HANDLER void loop(Address address, Probe* probe) {
  ++trace.steps;
  note("loop", address, probe);
}
RETREAD_PROBE_HANDLER void mark(Address address, Probe* probe) { note("mark", address, probe); }

RETREAD_PROBE_HANDLER std::uint64_t load(Address address, Probe* probe) {
  note("load", address, probe);
  return load_operand(address, *probe) + trace.load_bias;
}

RETREAD_PROBE_HANDLER void ignore(Address /*address*/, Probe* /*probe*/) {}

}  // namespace

ProbeHooks tracing_hooks() {
  return {full_hook, before, after, load, access, done, call, returned, loop, mark, mark, ignore};
}

}  // namespace retread::test

retread::Address on_full_probe(retread::Registers* registers, retread::Probe* probe) {
  using namespace retread::test;
  note("full", registers->next_pc, probe);
  if (probe->kind == retread::ProbeKind::range) trace.last_range = range_accesses(*probe, *registers);
  return emulate(*probe, *registers);
}
