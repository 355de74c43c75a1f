// A preloaded library that probes every module with hooks that only count.
//
// PROBES_SESSION names a file that holds a Session. At exit, each process appends a line per module to the
// file that PROBES_REPORT names: the module's path, then `name=number` pairs.
#include <fcntl.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>

#include "runtime/base/check.h"
#include "runtime/probes/module.h"
#include "tests/probes/harness/emulation.h"
#include "tests/probes/harness/full_hook.h"

namespace retread::test {
namespace {

constinit std::array<Module*, 256> modules{};
constinit std::size_t module_count = 0;
constinit std::uint64_t traps = 0;
constinit long report_descriptor = -1;

// Counts are lost when threads collide, which the tests allow for.
RETREAD_PROBE_HANDLER void count(Address /*address*/, Probe* probe) { ++probe->count; }

RETREAD_PROBE_HANDLER void ignore(Address /*address*/, Probe* /*probe*/) {}

[[gnu::flatten]] RETREAD_PROBE_HANDLER std::uint64_t count_and_load(Address address, Probe* probe) {
  ++probe->count;
  return load_operand(address, *probe);
}

void describe(const Module& module, Text& text) {
  constexpr std::array<std::string_view, 12> names{"syscall", "rdtsc",   "rdtscp",       "rdrand",
                                                   "cpuid",   "ordered", "ordered_load", "access",
                                                   "range",   "call",    "loop",         "mark"};
  std::array<std::uint64_t, names.size()> counts{};
  for (const Probe& probe : module.probes) counts[static_cast<std::size_t>(probe.kind)] += probe.count;
  text << module.path.view();
  for (std::size_t kind = 0; kind < names.size(); ++kind) text << " " << names[kind] << "=" << counts[kind];
  const Coverage& coverage = module.coverage;
  text << " traps=" << traps << " skipped=" << coverage.skipped_functions
       << " missed_syscalls=" << coverage.missed_syscalls << "\n";
}

void write_report() {
  Text text;
  for (const Module* module : std::span(modules).first(module_count)) describe(*module, text);
  kernel::call(SYS_write, report_descriptor, text.c_str(), text.view().size());
}

void on_trap(int number, siginfo_t* /*info*/, void* context) {
  greg_t& pc = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_RIP];
  const Address copy = copy_of(pc);
  if (copy == 0) {
    static_cast<void>(signal(number, SIG_DFL));
    return;
  }
  ++traps;
  pc = static_cast<greg_t>(copy);
}

int note_module(dl_phdr_info* info, std::size_t /*size*/, void* /*unused*/) {
  const std::span segments(info->dlpi_phdr, info->dlpi_phnum);
  const Address header = info->dlpi_addr + std::ranges::find(segments, PT_LOAD, &Elf64_Phdr::p_type)->p_vaddr;
  const std::string_view name = info->dlpi_name;
  if (header == getauxval(AT_SYSINFO_EHDR) || name.ends_with("probes_counting.so")) return 0;
  const char* path = name.empty() ? pointer_to<char>(getauxval(AT_EXECFN)) : info->dlpi_name;
  RETREAD_CHECK(module_count < modules.size());
  modules[module_count++] = add_module(header, path, name.empty());
  return 0;
}

const Session& map_session(const char* path) {
  const kernel::Descriptor file(open(path, O_RDONLY | O_CLOEXEC));
  void* session = mmap(nullptr, lseek(file.get(), 0, SEEK_END), PROT_READ, MAP_PRIVATE, file.get(), 0);
  RETREAD_CHECK(session != MAP_FAILED);
  return *static_cast<const Session*>(session);
}

[[gnu::constructor]] void start() {
  const char* session_path = std::getenv("PROBES_SESSION");
  const char* report = std::getenv("PROBES_REPORT");
  RETREAD_CHECK(session_path != nullptr);
  RETREAD_CHECK(report != nullptr);
  // Now, since the program may confine itself; and out of its way.
  const kernel::Descriptor file(open(report, O_WRONLY | O_APPEND | O_CREAT, S_IRUSR | S_IWUSR));
  report_descriptor = fcntl(file.get(), F_DUPFD_CLOEXEC, 500);
  const Session& session = map_session(session_path);

  struct sigaction action {};
  action.sa_sigaction = on_trap;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGILL, &action, nullptr);

  dl_iterate_phdr(note_module, nullptr);
  const ProbeHooks hooks{full_hook, count,  ignore, count_and_load, count,  ignore,
                         count,     ignore, count,  count,          ignore, ignore};
  for (Module* module : std::span(modules).first(module_count)) {
    Text error;
    error << module->path.view() << ": ";
    reserve_window(*module, 0);
    if (install_probes(*module, session, session_path, hooks, error)) continue;
    kernel::call(SYS_write, STDERR_FILENO, error.c_str(), error.view().size());
    _exit(EXIT_FAILURE);
  }
}

}  // namespace
}  // namespace retread::test

retread::Address on_full_probe(retread::Registers* registers, retread::Probe* probe) {
  ++probe->count;
  if (probe->kind == retread::ProbeKind::range) retread::range_accesses(*probe, *registers);
  if (probe->kind == retread::ProbeKind::syscall && registers->rax == SYS_exit_group) {
    retread::test::write_report();
  }
  return retread::test::emulate(*probe, *registers);
}
