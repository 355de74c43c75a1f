// The contract between rewritten code and the runtime.
//
// A stub steps over the red zone and calls a hook. There are two conventions.
//
// Light: rdi holds an address and rsi the Probe. The hook preserves every register but the flags, which the
// stub saves where they are live. The stack may be misaligned.
//
// Full (`with_registers`): the stub does
//     lea rsp, [rsp-128];  push rsi;  push <original address of the next instruction>;  rsi = Probe;  call
// and undoes it after the return, with `pop rsi`. The hook preserves the flags, and may change any saved
// register.
#pragma once

#include <cstdint>

#include "events/base/address.h"

// clang-tidy, unlike GCC, takes the attribute for part of the function's type.
#ifdef __clang_analyzer__
#define RETREAD_PROBE_HANDLER
#else
#define RETREAD_PROBE_HANDLER [[gnu::no_caller_saved_registers, gnu::target("general-regs-only")]]
#endif

namespace retread {

enum class ProbeKind : std::uint8_t {
  // `with_registers` stands in for the instruction.
  syscall,
  rdtsc,
  rdtscp,
  rdrand,  // and rdseed; `detail` is the destination's register number, `size` its width
  cpuid,
  // An atomic read-modify-write, or a plain store to a location that looks atomic: `ordered_before`, the
  // instruction, `ordered_after`. `detail` is one for a compare-and-swap.
  ordered,
  // A plain load of at most 8 bytes from a location that looks atomic. `ordered_load` returns a value, and
  // the instruction reads that in place of memory.
  ordered_load,
  // `access`, the instruction and, in the sparse density, `access_done`.
  access,
  // `with_registers` before a string instruction, or before a call or jump to memcpy or its kin.
  range,
  // `call` before a call instruction and `returned` after it, both with the program's stack pointer. `detail`
  // is a HiddenUse.
  call,
  // `loop` before the target of a backward branch.
  loop,
  // `mark` before any instruction, and before that instruction's other probes.
  mark,
  // `guard` before any instruction and its other probes, with the address of its memory operand, or else with
  // rdi. `detail` is the length of the instruction before it, and `size` how many words the stub has pushed.
  // The stub begins with a two-byte no-op: `count` starts as its place in the window times 256, plus the
  // distance of a short jump from there over the stub.
  guard,
  // `argument` after the `call` probe of a libc function that reads a buffer, with that buffer's address. Or,
  // with a `size`, before an access to a thread-local variable by %fs, which is no step.
  argument,
  // `with_registers` stands in for a fence. Recordings hold the numbers of these kinds, so new ones come
  // last.
  fence,
  // Where a thread can give up its turn or take a signal: before an atomic instruction in Go, or an
  // interpreter's look for interrupts. The stub takes one from `count`, and calls `with_registers` when that
  // falls below zero.
  turning_point,
};

enum ProbeFlag : std::uint8_t {
  probe_writes = 1U << 0U,
  probe_atomic = 1U << 1U,  // a locked instruction
  // The density asks for this access, so an `ordered` or `ordered_load` probe is reported to the observer
  // too.
  probe_watched = 1U << 2U,
  // An xchg, xadd or cmpxchg: `ordered_after` gets the value that the instruction found, in place of an
  // address.
  probe_yields_old_value = 1U << 3U,
  // Ordered because `record -c` names it, or in case it is atomic, on evidence too weak to let it synchronise
  // in an analysis.
  probe_guessed = 1U << 4U,
  // Without a lock, it loads a value that goes back changed, as in `++count`. Or it loads a pointer that
  // its function polls, in order to use it. Either way the code counts on the value to stay as it was.
  probe_updates = 1U << 5U,
  // It loads a value that decides the next branch.
  probe_tests = 1U << 6U,
  // ... and that is a flag which ends a loop, as in `while (!stop) work();`.
  probe_ends_loop = 1U << 7U,
};

// What a libc function does to state that no argument of its names. Each write follows its read.
enum class HiddenUse : std::uint8_t {
  none,
  runs_once,  // pthread_once, which orders every caller after the one that has run the function
  reads_environment,
  writes_environment,
  reads_time_buffer,
  writes_time_buffer,
  writes_token_position = 7,
  writes_user_entry = 9,
  writes_host_entry = 11,
};

// One per probe, in writable memory beside the code cache.
struct Probe {
  std::uint32_t offset;  // of the instruction in its module
  ProbeKind kind;
  std::uint8_t flags;
  std::uint8_t size;     // of the operand, in bytes
  std::uint8_t detail;   // depends on the kind
  std::uint32_t extent;  // in bytes: of a loop's body, otherwise of the instruction
  // These belong to the observer or the enforcer, and start at zero unless the kind says otherwise.
  std::uint32_t tag;
  std::uint64_t count;
};

// See shortcuts.h.
struct Shortcut {
  Address start;
  std::size_t size;  // zero while it is closed
  std::int64_t* steps_left;
};

// General registers in the order of their hardware numbers, then the rest of the program's state.
struct Registers {
  std::uint64_t rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15;
  std::uint64_t flags;
  Address next_pc;  // in the original code
};

struct ProbeHooks {
  using Light = void (*)(Address, Probe*);

  void (*with_registers)();
  Light ordered_before;
  Light ordered_after;
  std::uint64_t (*ordered_load)(Address, Probe*);  // changes rax
  Light access;
  Light access_done;
  Light call;
  Light returned;
  Light loop;
  Light mark;
  Light guard;
  Light argument;
};

// The memory that a range probe is about to touch. An unused half has size zero.
struct RangeAccesses {
  struct Range {
    Address address = 0;
    std::size_t size = 0;
    bool writes = false;
  };
  Range first;
  Range second;
};

RangeAccesses range_accesses(const Probe& probe, const Registers& registers);

}  // namespace retread
