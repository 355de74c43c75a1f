// What each system call reads, writes and waits for. Recording needs no other knowledge of most calls.
#pragma once

#include <algorithm>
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
    by_request,      // depends on a request code; requests.cpp and inputs.cpp know
    unknown,         // the call cannot be recorded
    // These are only read.
    text,           // up to its zero byte
    texts,          // a list of them that ends with a null pointer
    fields,         // a structure that inputs.cpp takes apart
    poll_requests,  // `count` pollfds, without their answers
  };
  Shape shape = Shape::none;
  std::uint8_t pointer = 0;
  std::uint8_t count = 0;
  std::uint16_t unit = 1;
  bool is_read = false;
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
  constexpr SyscallInfo(long its_number, std::string_view its_name, std::uint8_t argument_count,
                        Handling its_handling = Handling::immediate,
                        std::initializer_list<Buffer> buffers = {}, Buffer data = {})
      : number(its_number), name(its_name), arguments(argument_count), handling(its_handling), sent(data) {
    std::ranges::copy_if(buffers, read.begin(), &Buffer::is_read);
    std::ranges::remove_copy_if(buffers, written.begin(), &Buffer::is_read);
  }

  long number;
  std::string_view name;
  // How many arguments always mean something. Later registers may hold leftovers.
  std::uint8_t arguments;
  Handling handling;
  std::array<Buffer, 4> written{};
  Buffer sent;                   // data that leaves the process, as much as the result says
  std::array<Buffer, 4> read{};  // all else that the call takes from memory
};

// Null for a call that the table lacks.
const SyscallInfo* find_syscall(long number);

// Whether recordings of version 3 and earlier hold a hash of the call's arguments.
bool has_arguments_in_version_3(const SyscallInfo& info);

struct Span {
  Address address;
  std::size_t size;
};

// The `xattr_args` of getxattrat and setxattrat.
struct AttributeValue {
  Address address;
  std::uint32_t size;
  std::uint32_t flags;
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

// Appends the rest of what a call reads, field by field, so that no padding is among it. `result` is nothing
// for a call that has yet to be made. Bad pointers are passed over.
void read_memory(const SyscallInfo& info, const Syscall& call, std::optional<long> result,
                 std::vector<Span>& spans);
// Whether that must be done before the call, which overwrites it or does not return.
inline bool is_read_at_entry(const SyscallInfo& info) {
  return info.handling == Handling::exec || info.read[0].shape == Buffer::Shape::descriptor_set;
}

// The part of written_memory for ioctl, fcntl, prctl and the like.
bool written_by_request(const Syscall& call, long result, std::vector<Span>& spans);

}  // namespace retread
