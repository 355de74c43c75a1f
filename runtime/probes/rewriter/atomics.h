// Finds the plain loads and stores that belong to atomic variables.
//
// On x86 an atomic load and a release store are ordinary moves, yet replay must order them with the locked
// instructions on the same variable. Nothing in the binary marks them, so they are found by the company that
// they keep. An access looks atomic if:
//  - it touches a global that a locked instruction or futex call anywhere in the module touches;
//  - it touches a location that a locked instruction or futex call in the same function touches;
//  - in libc, it reads pthread_once's flag, or a field of struct pthread that a locked instruction touches;
//  - a polling loop repeats it.
#pragma once

#include <set>
#include <vector>

#include "runtime/probes/rewriter/locations.h"
#include "runtime/probes/rewriter/stack_frame.h"

namespace retread::rewriter {

class Atomics {
 public:
  Atomics(const ElfFile& elf, Imports& imports) : elf_(elf), imports_(imports) {}

  // Every function of the module goes through this first.
  void learn_from(Code code);

  // For each instruction, whether it is a plain access that looks atomic.
  [[nodiscard]] std::vector<bool> plain_accesses(Code code, const StackFrame& frame) const;

 private:
  // Single bytes, so that overlapping accesses of different sizes match.
  using ByteSet = std::set<Value>;

  [[nodiscard]] bool may_synchronise(Code code) const;
  [[nodiscard]] ByteSet atomic_bytes(Code code, const Locations& locations) const;
  [[nodiscard]] bool is_pthread_once(Code code) const;
  [[nodiscard]] bool may_be_shared(const Instruction& instruction, Value location) const;
  [[nodiscard]] bool is_thread_field(Value location) const;

  const ElfFile& elf_;
  Imports& imports_;
  ByteSet module_bytes_;
  std::set<std::int64_t> thread_fields_;
};

}  // namespace retread::rewriter
