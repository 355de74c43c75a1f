// Decides which probes each instruction gets.
//
// The probes that a recording depends on are chosen without looking at what is watched, so a run recorded
// under one density replays under any other.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "events/probes/image.h"
#include "rewriter/atomics.h"

namespace retread::rewriter {

struct Request {
  Density density;
  // For the sparse density.
  std::set<Offset> accesses;
  std::set<Offset> marks;
  // Plain accesses to order, in any density.
  std::set<Offset> named = {};
  // In either watched density: bytes of instructions before which, or after which, a guard's probe goes.
  std::set<Offset> guards = {};
  std::set<Offset> guards_after = {};
};

// The probes of one instruction.
struct Choice {
  std::optional<std::uint8_t> guard;  // the length of the instruction before
  bool mark = false;
  bool turning_point = false;
  bool call = false;
  HiddenUse hidden_use = HiddenUse::none;
  Register read_argument = Register::none;
  bool is_thread_local = false;
  std::uint32_t loop_extent = 0;  // zero without a loop probe
  std::optional<ProbeKind> kind;  // the probe for what the instruction itself does
  std::uint8_t flags = 0;
  std::uint8_t size = 0;
  std::uint8_t detail = 0;
  // See ticks.h. These have no Probe.
  bool ticks = false;
  bool checked = false;

  [[nodiscard]] bool has_stubs() const { return probe_count() != 0 || ticks || checked; }
  [[nodiscard]] unsigned probe_count() const {
    return (read_argument != Register::none || is_thread_local ? 1 : 0) + (guard ? 1 : 0) + (mark ? 1 : 0) +
           (loop_extent != 0 ? 1 : 0) + (kind ? 1 : 0) + (call ? 1 : 0) + (turning_point ? 1 : 0);
  }
};

class Selector {
 public:
  Selector(const ElfFile& elf, const Request& request) : elf_(elf), request_(request) {}

  // Every function of the module goes through this first.
  void learn_from(Code code);
  [[nodiscard]] bool polls_for_interrupts() const { return atomics_.polls_for_interrupts(); }

  // One Choice per instruction. Without `watch` and `tick`, only what a recording depends on.
  std::vector<Choice> choose(Code code, bool watch = true, bool tick = true);
  // The same for a function in Go, where only `with_registers` is sure to leave the goroutine's stack.
  [[nodiscard]] std::vector<Choice> choose_in_go(Code code, bool tick) const;

 private:
  void choose_ordering(Code code, const StackFrame& frame, std::span<Choice> choices) const;
  void choose_watched(Code code, const StackFrame& frame, std::span<Choice> choices);
  void watch_access(const Instruction& instruction, const StackFrame& frame, Choice& choice);
  [[nodiscard]] bool may_be_shared(const Instruction& instruction, const StackFrame& frame) const;

  const ElfFile& elf_;
  const Request& request_;
  Imports imports_{elf_};
  Atomics atomics_{elf_, imports_, request_.density.version_3};
};

}  // namespace retread::rewriter
