// What each system call reads, writes and waits for. Recording needs no other knowledge of most calls.
#pragma once

#include <string_view>
#include <vector>

#include "runtime/syscalls/syscall.h"

namespace retread {

// Memory that a call's arguments describe.
struct Buffer {
  enum class Shape : std::uint8_t {
    none,
    fixed,           // `unit` bytes
    per_result,      // `unit` bytes for each of the result, and no more of them than argument `count` allows
    per_argument,    // `unit` bytes for each of argument `count`
    iovec,           // the result's worth of `count` iovecs
    message,         // a msghdr
    messages,        // as many mmsghdrs as the result
    socket_address,  // sized by the socklen_t that argument `count` points to
    descriptor_set,  // an fd_set for `count` descriptors
    by_request,      // depends on a request code; requests.cpp knows
  };
  Shape shape = Shape::none;
  std::uint8_t pointer = 0;
  std::uint8_t count = 0;
  std::uint16_t unit = 1;
};

enum class Handling : std::uint8_t {
  immediate,  // a replay takes the results from the log
  reads,      // the same, and it may wait for its first argument to be readable
  writes,     // or writable
  waits,      // or for something else outside
  opens,      // or for the other end of a FIFO
  sleeps,     // or for time
  futex,
  memory,  // changes the address space, so a replay makes the call again
  clone,
  exec,
  exit,
  refused,  // cannot be recorded; fails with ENOSYS, from which programs fall back
};

struct SyscallInfo {
  long number;
  std::string_view name;
  // How many arguments always mean something. Later registers may hold leftovers.
  std::uint8_t arguments;
  Handling handling = Handling::immediate;
  std::array<Buffer, 4> written{};
  Buffer sent{};  // data that leaves the process
};

// Null for a call that the table lacks.
const SyscallInfo* find_syscall(long number);

struct Span {
  Address address;
  std::size_t size;
};

// What the kernel overwrites, but the sizes of the results depend on. Taken before the call.
struct Capacities {
  std::size_t socket_address = 0;
};

Capacities capacities_of(const SyscallInfo& info, const Syscall& call);

// Append the memory that a finished call wrote, or sent. False when that cannot be known.
bool written_memory(const SyscallInfo& info, const Syscall& call, long result, Capacities capacities,
                    std::vector<Span>& spans);
void sent_memory(const SyscallInfo& info, const Syscall& call, long result, std::vector<Span>& spans);

// The part of written_memory for ioctl, fcntl, prctl and the like.
bool written_by_request(const Syscall& call, long result, std::vector<Span>& spans);

}  // namespace retread
