#include "recorder/in_process/async_io.h"

#include <linux/aio_abi.h>
#include <sys/uio.h>

#include <cerrno>
#include <span>
#include <utility>

#include "recorder/in_process/syscall_effects.h"
#include "runtime/runtime.h"

namespace retread::async_io {
namespace {

// The names lie in the last page of the runtime's padding, which is the same in every build.
constexpr std::size_t names_offset = 0x1ef000;
constexpr std::size_t most_contexts = 2048;

// The program may reuse its description of a request as soon as that is submitted.
struct Read {
  Address context;
  Address request;
  std::uint64_t data;
  std::vector<iovec> buffers;
};

constinit Lock lock;
constinit std::array<aio_context_t, most_contexts> contexts{};
constinit std::vector<Read>* reads = nullptr;  // that are under way, oldest first

Address first_name() { return runtime_code()[0] + names_offset; }

aio_context_t* context_named(Address name) {
  return name - first_name() < most_contexts ? &contexts[name - first_name()] : nullptr;
}

// A bad pointer is the kernel's to refuse.
template <typename T>
bool fetch(std::span<T> to, Address from) {
  const iovec local{to.data(), to.size_bytes()};
  const iovec remote{pointer_to(from), to.size_bytes()};
  return kernel::call(SYS_process_vm_readv, kernel::call(SYS_gettid), &local, 1, &remote, 1, 0) ==
         static_cast<long>(to.size_bytes());
}

// The reads among the requests of an io_submit, from that one on.
std::vector<Read> reads_in(const Syscall& call, long first) {
  std::vector<Read> found;
  for (long index = first; index < call.arguments[1]; ++index) {
    Address place = 0;
    iocb request{};
    if (!fetch(std::span(&place, 1), call.size(2) + index * sizeof place) ||
        !fetch(std::span(&request, 1), place))
      break;
    std::vector<iovec> buffers{{pointer_to(request.aio_buf), request.aio_nbytes}};
    if (request.aio_lio_opcode == IOCB_CMD_PREADV) {
      buffers.resize(std::min<std::size_t>(request.aio_nbytes, UIO_MAXIOV));
      if (!fetch(std::span(buffers), request.aio_buf)) break;
    }
    if (request.aio_lio_opcode == IOCB_CMD_PREAD || request.aio_lio_opcode == IOCB_CMD_PREADV)
      found.push_back({call.size(0), place, request.aio_data, std::move(buffers)});
  }
  return found;
}

std::vector<iovec> take_buffers(Address context, Address request, std::uint64_t data) {
  const std::lock_guard guard(lock);
  const auto found = std::ranges::find_if(*reads, [&](const Read& read) {
    return read.context == context && read.request == request && read.data == data;
  });
  if (found == reads->end()) return {};
  std::vector<iovec> buffers = std::move(found->buffers);
  reads->erase(found);
  return buffers;
}

void log_completions(Thread& thread, const Syscall& call, std::size_t count) {
  for (const io_event& event : std::span(call.pointer<io_event>(3), count)) {
    auto left = static_cast<std::size_t>(std::max<std::int64_t>(event.res, 0));
    for (const iovec buffer : take_buffers(call.size(0), event.obj, event.data)) {
      const Bytes filled(static_cast<const std::uint8_t*>(buffer.iov_base), std::min(buffer.iov_len, left));
      left -= filled.size();
      if (!filled.empty() && journal_of(thread).writer.enabled())
        add_memory(thread, address_of(filled.data()), filled);
    }
  }
}

long give_name(aio_context_t& context) {
  const std::lock_guard guard(lock);
  if (reads == nullptr) reads = new std::vector<Read>;
  auto* const unused = std::ranges::find(contexts, 0);
  if (unused == contexts.end()) {
    kernel::call(SYS_io_destroy, std::exchange(context, 0));
    return -EAGAIN;
  }
  *unused = std::exchange(context, first_name() + static_cast<std::size_t>(unused - contexts.begin()));
  return 0;
}

bool is_known(const Syscall& call) {
  const aio_context_t* context = context_named(call.size(0));
  return context != nullptr && *context != 0;
}

}  // namespace

Syscall translated(const Syscall& call) {
  Syscall real = call;
  if (call.number != SYS_io_setup && is_known(call))
    real.arguments[0] = static_cast<long>(*context_named(call.size(0)));
  return real;
}

void note_requests(const Syscall& call) {
  if (call.number != SYS_io_submit || !is_known(call)) return;
  std::vector<Read> more = reads_in(call, 0);
  const std::lock_guard guard(lock);
  std::ranges::move(more, std::back_inserter(*reads));
}

long follow(Thread& thread, const Syscall& call, long result) {
  if (call.number == SYS_io_setup) return result == 0 ? give_name(*call.pointer<aio_context_t>(1)) : result;
  if (!is_known(call)) return result;
  if (call.number == SYS_io_submit) {
    for (const Read& refused : reads_in(call, std::max(result, 0L)))
      take_buffers(refused.context, refused.request, refused.data);
  } else if (call.number == SYS_io_destroy && result == 0) {
    const std::lock_guard guard(lock);
    std::erase_if(*reads, [&call](const Read& read) { return read.context == call.size(0); });
    *context_named(call.size(0)) = 0;
  } else if (result > 0) {
    log_completions(thread, call, static_cast<std::size_t>(result));
  }
  return result;
}

}  // namespace retread::async_io
