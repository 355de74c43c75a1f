#include "replayer/start_guide.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include "common/proc_files.h"
#include "common/user_error.h"
#include "replayer/start_shift.h"

namespace retread {
namespace {

constexpr long guide_options = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC;

}  // namespace

void StartGuide::guide(pid_t process, std::uint32_t number) const {
  if (packed_ != nullptr) packed_->restore_names(process);
  if (session_.origin.under_rr) fill_hole_of_rr(process);
  if (const StartShift shift = replay_part(session_).start_shift; shift != StartShift())
    shift_start(process, shift);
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
