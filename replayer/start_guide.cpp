#include "replayer/start_guide.h"

#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>

#include "common/proc_files.h"
#include "common/user_error.h"

namespace retread {
namespace {

constexpr long guide_options = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC;

// rr unmaps the vDSO's data, and the loader's first mappings would fall into that hole. Its size shows in rr
// itself.
void fill_hole_under_vdso(pid_t process) {
  std::size_t size = 0;
  for (const Mapping& mapping : mappings_of(std::stoi(status_field(getpid(), "TracerPid"))))
    size += mapping.path.starts_with("[vvar") ? mapping.end - mapping.begin : 0;
  const std::vector<Mapping> mappings = mappings_of(process);
  const auto vdso = std::ranges::find(mappings, "[vdso]", &Mapping::path);
  if (size == 0 || vdso == mappings.end()) return;

  // The loader's first call is made to do it, and is then repeated.
  std::optional<CpuRegisters> first = next_syscall_entry(process);
  if (!first) return;
  CpuRegisters call = *first;
  call.orig_rax = SYS_mmap;
  call.rdi = vdso->begin - size;
  call.rsi = size;
  call.rdx = PROT_NONE;
  call.r10 = MAP_PRIVATE | MAP_ANONYMOUS;
  call.r8 = ~0ULL;
  call.r9 = 0;
  set_registers(process, call);
  next_syscall_stop(process);
  constexpr unsigned syscall_length = 2;
  first->rip -= syscall_length;
  first->rax = first->orig_rax;
  set_registers(process, *first);
}

}  // namespace

void StartGuide::guide(pid_t process, std::uint32_t number) const {
  if (packed_ != nullptr) packed_->restore_names(process);
  if (session_.origin.under_rr) fill_hole_under_vdso(process);
  if (packed_ != nullptr) packed_->guide_loader(process, number);
  ptrace(PTRACE_DETACH, process, nullptr, nullptr);
}

void StartGuide::guide_first(pid_t process) const {
  if (!await_stop(process)) return;
  ptrace(PTRACE_SETOPTIONS, process, nullptr, guide_options);
  guide(process, 0);
}

void StartGuide::guide_next(const Question& question) const {
  const pid_t thread = question.thread;
  const pid_t process = std::stoi(status_field(thread, "Tgid"));
  if (packed_ != nullptr) {
    const ProcessMemory memory(thread);
    memory.write(question.path, packed_->alias_for(memory.text_at(question.path), question.process));
  }
  if (ptrace(PTRACE_SEIZE, thread, nullptr, guide_options) != 0)
    throw UserError("this replay needs ptrace: " + error_text(errno));
  session_.answer(question);
  // The thread takes over the id of the process.
  for (const pid_t id : {thread, process}) {
    while (const std::optional<int> status = await_stop(id)) {
      if (*status >> 16 == PTRACE_EVENT_EXEC) return guide(process, question.process);
      ptrace(PTRACE_CONT, id, nullptr, *status >> 16 == 0 ? WSTOPSIG(*status) : 0);
    }
  }
}

}  // namespace retread
