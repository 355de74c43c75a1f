#include "replayer/start_shift.h"

#include <elf.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>

#include "supervisor/inspect/process.h"

namespace retread {
namespace {

using Call = std::array<std::uint64_t, 7>;  // its number and its arguments

Call filling(Address begin, std::size_t size) {
  return {SYS_mmap, begin, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, ~0ULL, 0};
}

// The loader's first call is made to do it, and is then repeated.
void make_call(pid_t process, const Call& call) {
  std::optional<CpuRegisters> first = next_syscall_entry(process);
  if (!first) return;
  CpuRegisters changed = *first;
  std::tie(changed.orig_rax, changed.rdi, changed.rsi, changed.rdx, changed.r10, changed.r8, changed.r9) =
      std::tuple_cat(call);
  set_registers(process, changed);
  next_syscall_stop(process);
  constexpr unsigned syscall_length = 2;
  first->rip -= syscall_length;
  first->rax = first->orig_rax;
  set_registers(process, *first);
}

std::vector<Mapping> vdso_mappings_of(pid_t process) {
  std::vector<Mapping> mappings = mappings_of(process);
  std::erase_if(mappings,
                [](const Mapping& one) { return one.path != "[vdso]" && !one.path.starts_with("[vvar"); });
  return mappings;
}

// What the kernel has put on the stack, from the count of arguments to the end of the auxiliary vector.
struct StartWords {
  std::vector<Address> lists;
  std::vector<Elf64_auxv_t> auxiliary;  // with its end mark

  StartWords(const ProcessMemory& memory, Address place) {
    for (int ends = 0; ends < 2; place += sizeof(Address))
      ends += lists.emplace_back(memory.get<Address>(place)) == 0 && lists.size() > 1 ? 1 : 0;
    for (; auxiliary.empty() || auxiliary.back().a_type != AT_NULL; place += sizeof(Elf64_auxv_t))
      auxiliary.push_back(memory.get<Elf64_auxv_t>(place));
  }

  // Those that Linux has gained last go first: the two about rseq, then the size of a signal's frame.
  void shorten(std::int64_t bytes) {
    for (const std::uint64_t type : {28, 27, 51}) {
      if (bytes <= 0) return;
      const std::size_t dropped =
          std::erase_if(auxiliary, [type](Elf64_auxv_t one) { return one.a_type == type; });
      bytes -= static_cast<std::int64_t>(dropped * sizeof(Elf64_auxv_t));
    }
  }

  [[nodiscard]] std::size_t size() const {
    return std::span(lists).size_bytes() + std::span(auxiliary).size_bytes();
  }

  void write(const ProcessMemory& memory, Address place) const {
    for (const Address word : lists) memory.put(std::exchange(place, place + sizeof word), word);
    for (const Elf64_auxv_t entry : auxiliary) memory.put(std::exchange(place, place + sizeof entry), entry);
  }
};

}  // namespace

void shift_start(pid_t process, StartShift shift) {
  const std::vector<Mapping> vdso = vdso_mappings_of(process);
  std::optional<CpuRegisters> registers = registers_of(process);
  if (vdso.empty() || !registers) return;
  const Address begin = vdso.front().begin;
  const Address wanted_begin = begin + static_cast<Address>(shift.mappings);
  // One that is too large goes above the loader, where the runtime can still reach it by a jump.
  Address distance = 0;
  for (const Mapping& mapping : shift.mappings > 0 ? mappings_of(process) : std::vector<Mapping>()) {
    if (mapping.begin == begin + distance) distance = mapping.end - begin;
  }

  const ProcessMemory memory(process);
  StartWords words(memory, registers->rsp);
  const Address end = registers->rsp + words.size();
  words.shorten(shift.stack);
  for (Elf64_auxv_t& entry : words.auxiliary)
    entry.a_un.a_val += entry.a_type == AT_SYSINFO_EHDR ? distance : 0;
  registers->rsp += static_cast<Address>(shift.stack);
  if (registers->rsp + words.size() > end || wanted_begin > vdso.back().end) return;
  words.write(memory, registers->rsp);
  set_registers(process, *registers);

  for (const Mapping& part : distance != 0 ? vdso : std::vector<Mapping>()) {
    const std::size_t size = part.end - part.begin;
    make_call(process,
              {SYS_mremap, part.begin, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, part.begin + distance});
  }
  const Address filled_end = distance != 0 ? vdso.back().end : begin;
  if (wanted_begin != filled_end) make_call(process, filling(wanted_begin, filled_end - wanted_begin));
}

// The size of the hole shows in rr itself.
void fill_hole_of_rr(pid_t process) {
  std::size_t size = 0;
  for (const Mapping& mapping : vdso_mappings_of(std::stoi(status_field(getpid(), "TracerPid"))))
    size += mapping.path != "[vdso]" ? mapping.end - mapping.begin : 0;
  const std::vector<Mapping> vdso = vdso_mappings_of(process);
  if (size != 0 && !vdso.empty()) make_call(process, filling(vdso.back().begin - size, size));
}

}  // namespace retread
