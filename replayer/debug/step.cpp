#include "replayer/debug/step.h"

namespace retread {

Step::Step(Cursor& cursor, ThreadId thread) : cursor_(&cursor), thread_(thread) {
  const Sight& sight = cursor.sight();
  ProgramView& view = cursor.view();
  const bool runs = sight.thread == thread;
  if (runs && sight.notice.kind == Notice::Kind::goes_to) {
    places_ = {sight.notice.value};
  } else if (runs && sight.is_in_stub) {
    places_ = {view.runtime().place_in_cache(cursor.tracee().registers().rip).value().original};
    only_arrives_ = true;
  } else if (runs && sight.kind != Sight::Kind::tick && !view.runtime().in_runtime(sight.position.pc)) {
    const CpuRegisters shown = cursor.registers(thread);
    const std::optional<rewriter::Instruction> instruction = view.decode(shown.rip);
    places_ = view.successors(shown);
    returns_ = instruction && instruction->mnemonic == ZYDIS_MNEMONIC_RET;
  } else if (cursor.fiber(thread)) {
    aim_at_return();
  }
}

void Step::aim_at_return() {
  ProgramView& view = cursor_->view();
  const CpuRegisters shown = cursor_->registers(thread_);
  places_.clear();
  stack_ = 0;
  returns_ = false;
  only_arrives_ = !view.runtime().in_runtime(shown.rip);
  if (only_arrives_) {
    places_.insert(shown.rip);
    // A handler is shown the system call that it has come before, although its probe has begun.
    const std::optional<rewriter::Instruction> instruction = view.decode(shown.rip);
    if (instruction && instruction->mnemonic == ZYDIS_MNEMONIC_SYSCALL)
      places_.insert(shown.rip + instruction->length);
  } else if (const std::optional<CpuRegisters> caller = view.caller_of(shown)) {
    places_.insert(caller->rip);
    stack_ = caller->rsp;
  }
}

bool Step::has_ended() {
  const Sight& sight = cursor_->sight();
  if (sight.thread != thread_) return false;
  if (sight.notice.kind == Notice::Kind::goes_to) {
    *this = Step(*cursor_, thread_);
  } else if (sight.notice.kind == Notice::Kind::handler_returned) {
    aim_at_return();
    only_arrives_ = leaves_wrapped_code_ = false;
  } else if (sight.kind == Sight::Kind::arrival && places_.contains(sight.position.pc) &&
             (stack_ == 0 || stack_ == sight.position.sp)) {
    if (!returns_ || !cursor_->view().runtime().in_runtime(sight.position.pc)) return true;
    aim_at_return();
    only_arrives_ = false;
    leaves_wrapped_code_ = true;
  }
  return false;
}

}  // namespace retread
