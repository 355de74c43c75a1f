// Walks the stack of a thread in another process, through probes and the runtime.
//
// Return addresses are the original ones, so only a frame that stands in the code cache needs help: at the
// top of the stack, under a light hook, or under a signal handler.
#pragma once

#include <memory>

#include "supervisor/inspect/runtime_view.h"

namespace retread {

class Unwinder {
 public:
  struct Frame {
    CpuRegisters registers;
    bool at_return_address = false;

    // An address within the instruction that the frame is executing.
    [[nodiscard]] Address instruction() const { return registers.rip - (at_return_address ? 1 : 0); }
  };

  Unwinder(pid_t task, const ProcessMemory& memory, const RuntimeView& view);
  Unwinder(const Unwinder&) = delete;
  Unwinder& operator=(const Unwinder&) = delete;
  ~Unwinder();

  // The registers as they would be without probes. Of the runtime's frames only the outermost is left, and
  // only if the program called it. A thread in a stub is at the next instruction that has yet to run.
  CpuRegisters as_program_sees(const CpuRegisters& real);

  // Innermost first.
  std::vector<Frame> frames(const CpuRegisters& real, std::size_t most);

 private:
  struct Library;

  std::optional<Frame> caller_of(const Frame& frame);
  [[nodiscard]] Frame outside_cache(Frame frame, bool looks_ahead = false) const;

  const ProcessMemory& memory_;
  const RuntimeView& view_;
  std::unique_ptr<Library> library_;
};

}  // namespace retread
