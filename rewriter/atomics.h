// Finds the plain loads and stores that belong to atomic variables.
//
// On x86 an atomic load and a release store are ordinary moves, yet replay must order them with the locked
// instructions on the same variable. Nothing in the binary marks them, so they are found by the company that
// they keep. An access looks atomic if:
//  - it touches a global that a locked instruction or futex call anywhere in the module touches;
//  - it touches a location that a locked instruction or futex call in the same function touches;
//  - it touches what its function passes to a library's atomic function, or is such a function's access;
//  - in libc, it reads pthread_once's flag, or a field of struct pthread that a locked instruction touches;
//  - it touches the guard of a function-local static;
//  - it touches what a polling loop in the same function waits for, or stores to a global that one does;
//  - it is std::atomic's load or store in unoptimised code, or shared_ptr's look at its counts;
//  - it loads what its function tests both before and after taking a mutex;
//  - it loads a field with the offset and size of one that a locked instruction in the module touches, where
//    a wrong guess costs little.
#pragma once

#include <set>
#include <vector>

#include "rewriter/atomic_idioms.h"
#include "rewriter/locations.h"
#include "rewriter/polling.h"
#include "rewriter/stack_frame.h"

namespace retread::rewriter {

// Whether a plain access looks atomic.
enum class Likeness : std::uint8_t {
  no,
  perhaps,      // by the last two rules above, or because a loop samples it
  second_look,  // it loads a polled pointer, but not in order to test it
  yes,
};

class Atomics {
 public:
  Atomics(const ElfFile& elf, Imports& imports, bool version_3);

  // Every function of the module goes through this first.
  void learn_from(Code code, const StackFrame& frame);

  // One for each instruction.
  [[nodiscard]] std::vector<Likeness> plain_accesses(Code code, const StackFrame& frame) const;

  // Whether the module has a dispatch loop that tests `requests & ~blocked`, in a field whose bits a locked
  // `or` raises. Such loads are too frequent to be ordered, so its threads take turns.
  [[nodiscard]] bool polls_for_interrupts() const;
  [[nodiscard]] bool loads_interrupts(Code code, std::size_t index, const StackFrame& frame) const;

 private:
  // Single bytes, so that overlapping accesses of different sizes match.
  using ByteSet = std::set<Value>;

  void learn_of_interrupts(Code code, const StackFrame& frame);
  [[nodiscard]] bool may_synchronise(Code code) const;
  [[nodiscard]] ByteSet atomic_bytes(Code code, const Locations& locations) const;
  [[nodiscard]] ByteSet polled_bytes(Code code, const StackFrame& frame, const Locations& locations,
                                     std::span<const PollingLoad> loads, bool waits) const;
  [[nodiscard]] ByteSet double_checked_bytes(Code code, const StackFrame& frame, const Locations& locations,
                                             std::size_t lock) const;
  [[nodiscard]] bool is_pthread_once(Code code) const;
  [[nodiscard]] bool is_cancellable_call(Code code) const;
  // As its first argument.
  [[nodiscard]] bool takes_atomic_word(Code code) const {
    return is_pthread_once(code) || is_cancellable_call(code) ||
           atomic_functions_.contains(code.front().address);
  }
  [[nodiscard]] bool may_be_shared(const Instruction& instruction, Value location) const;
  [[nodiscard]] bool is_thread_field(Value location) const;
  [[nodiscard]] bool loads_request(Code code, const StackFrame& frame) const;
  [[nodiscard]] bool loads_atomic_field(const Instruction& instruction, Value location) const;

  const ElfFile& elf_;
  Imports& imports_;
  bool version_3_;  // as in Density
  std::set<Offset> atomic_functions_;
  ByteSet atomic_globals_;
  ByteSet polled_globals_;
  ByteSet sampled_globals_;
  std::set<std::int64_t> thread_fields_;
  std::set<std::int64_t> request_fields_;
  std::set<std::int64_t> request_bit_fields_;
  std::set<Field> atomic_fields_;
  std::set<Field> raised_fields_;
  std::set<Field> interpreters_fields_;
};

}  // namespace retread::rewriter
