// Resolves the table's buffer descriptions against a finished call.
#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>
#include <span>

#include "runtime/base/kernel.h"
#include "runtime/syscalls/numbers.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

using Shape = Buffer::Shape;

void add(std::vector<Span>& spans, const void* start, std::size_t size) {
  if (start != nullptr && size != 0) spans.push_back({address_of(start), size});
}

void add_iovecs(std::vector<Span>& spans, const iovec* vectors, std::size_t count, std::size_t total) {
  for (const iovec& vector : std::span(vectors, count)) {
    const std::size_t size = std::min(vector.iov_len, total);
    add(spans, vector.iov_base, size);
    total -= size;
  }
}

void add_received(std::vector<Span>& spans, const msghdr& header, std::size_t size, Capacities capacities) {
  add(spans, &header, sizeof header);
  add(spans, header.msg_name, std::min<std::size_t>(header.msg_namelen, capacities.socket_address));
  add(spans, header.msg_control, header.msg_controllen);
  add_iovecs(spans, header.msg_iov, header.msg_iovlen, size);
}

void add_buffer(std::vector<Span>& spans, Buffer buffer, const Syscall& call, std::size_t result,
                Capacities capacities) {
  const void* start = call.pointer(buffer.pointer);
  // With no buffer, these still tell how large one must be.
  const bool tells_size =
      call.number == SYS_getsockopt || call.number == SYS_getsockname || call.number == SYS_getpeername;
  if (start == nullptr && !tells_size) return;
  const std::size_t count = call.size(buffer.count);
  const std::size_t small_count = static_cast<std::uint32_t>(count);
  switch (buffer.shape) {
    case Shape::fixed:
      return add(spans, start, buffer.unit);
    case Shape::per_result:
      return add(spans, start, std::min(result, count) * buffer.unit);
    case Shape::per_argument:
      return add(spans, start, small_count * buffer.unit);
    case Shape::iovec:
      return add_iovecs(spans, static_cast<const iovec*>(start), small_count, result);
    case Shape::message:
      return add_received(spans, *static_cast<const msghdr*>(start), result, capacities);
    case Shape::messages:
      for (const mmsghdr& message : std::span(static_cast<const mmsghdr*>(start), result)) {
        add(spans, &message.msg_len, sizeof message.msg_len);
        add_received(spans, message.msg_hdr, message.msg_len, capacities);
      }
      return;
    case Shape::socket_address:
      if (const auto* length = call.pointer<socklen_t>(buffer.count)) {
        add(spans, length, sizeof *length);
        add(spans, start, std::min<std::size_t>(*length, capacities.socket_address));
      }
      return;
    case Shape::descriptor_set:
      return add(spans, start, round_up(small_count, 64) / 8);
    default:
      return;
  }
}

// An interrupted sleep or poll still reports the time that is left.
bool writes_when_interrupted(long number) {
  return number == SYS_nanosleep || number == SYS_clock_nanosleep || number == SYS_poll ||
         number == SYS_ppoll || number == SYS_select || number == SYS_pselect6;
}

}  // namespace

Capacities capacities_of(const SyscallInfo& info, const Syscall& call) {
  for (const Buffer buffer : info.written) {
    if (buffer.shape == Shape::none) break;
    if (call.pointer(buffer.pointer) == nullptr) continue;
    if (buffer.shape == Shape::socket_address && call.pointer(buffer.count) != nullptr) {
      return {*call.pointer<socklen_t>(buffer.count)};
    }
    if (buffer.shape == Shape::message || buffer.shape == Shape::messages) {
      return {call.pointer<msghdr>(buffer.pointer)->msg_namelen};
    }
  }
  return {};
}

bool written_memory(const SyscallInfo& info, const Syscall& call, long result, Capacities capacities,
                    std::vector<Span>& spans) {
  // That is how a caller learns the size of a handle.
  if (result == -EOVERFLOW && call.number == SYS_name_to_handle_at)
    add(spans, call.pointer(2), sizeof(unsigned));
  // Or of a list, for which it may give no room at all.
  if (result == -E2BIG && (call.number == SYS_lsm_get_self_attr || call.number == SYS_lsm_list_modules))
    add(spans, call.pointer(info.written[0].count), sizeof(std::uint32_t));
  if (kernel::failed(result) && !(result == -EINTR && writes_when_interrupted(call.number))) return true;
  if (info.written[0].shape == Shape::unknown) return false;
  if (info.written[0].shape == Shape::by_request) return written_by_request(call, result, spans);
  for (const Buffer buffer : info.written) {
    if (buffer.shape == Shape::none) break;
    add_buffer(spans, buffer, call, static_cast<std::size_t>(result), capacities);
  }
  return true;
}

void sent_memory(const SyscallInfo& info, const Syscall& call, long result, std::vector<Span>& spans) {
  if (result <= 0) return;
  const auto size = static_cast<std::size_t>(result);
  if (info.sent.shape == Shape::message) {
    const auto& header = *call.pointer<msghdr>(info.sent.pointer);
    return add_iovecs(spans, header.msg_iov, header.msg_iovlen, size);
  }
  add_buffer(spans, info.sent, call, size, {});
}

}  // namespace retread
