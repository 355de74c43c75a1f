#include "recorder/in_process/output_streams.h"

#include <fcntl.h>
#include <linux/close_range.h>
#include <linux/kcmp.h>
#include <sched.h>

#include <cerrno>
#include <charconv>

#include "recorder/in_process/recorder_part.h"
#include "runtime/runtime.h"

namespace retread::output_streams {
namespace {

constexpr unsigned followed_descriptors = 64;
constexpr std::uint32_t has_waiters = OutputStream::has_waiters;

constinit std::atomic<int> writes_under_way{0};
constinit std::atomic<bool> closed{false};

std::atomic_ref<std::uint64_t> descriptors_of(const Thread& thread, std::size_t stream) {
  SessionLink& link = thread.process->link;
  return std::atomic_ref(stream == 0 ? link.stdout_descriptors : link.stderr_descriptors);
}

void assign(const Thread& thread, long descriptor, std::optional<std::size_t> stream) {
  if (descriptor < 0 || descriptor >= followed_descriptors || thread.has_own_descriptors) return;
  if (stream_of(thread, static_cast<int>(descriptor)) == stream) return;
  const std::uint64_t bit = std::uint64_t{1} << static_cast<unsigned>(descriptor);
  descriptors_of(thread, 0) &= ~bit;
  descriptors_of(thread, 1) &= ~bit;
  if (stream) descriptors_of(thread, *stream) |= bit;
}

// The descriptor that a name such as /dev/stdout stands for, or -1.
int descriptor_named(std::string_view path) {
  if (path == "/dev/stdout") return 1;
  if (path == "/dev/stderr") return 2;
  int descriptor = -1;
  for (const std::string_view folder : {"/dev/fd/", "/proc/self/fd/"}) {
    if (path.starts_with(folder)) std::from_chars(path.begin() + folder.size(), path.end(), descriptor);
  }
  return descriptor;
}

// The stream, if any, of which another descriptor leads to the same open file.
std::optional<std::size_t> stream_like(const Thread& thread, long descriptor) {
  for (int other = 0; other < static_cast<int>(followed_descriptors); ++other) {
    if (other != descriptor && stream_of(thread, other) &&
        kernel::call(SYS_kcmp, thread.kernel_id, thread.kernel_id, KCMP_FILE, other, descriptor) == 0)
      return stream_of(thread, other);
  }
  return {};
}

// Whether the thread with this kernel id has died or been stopped, and so will not unlock.
bool is_gone(std::uint32_t holder) {
  const kernel::Descriptor file(
      kernel::call(SYS_open, (Text() << "/proc/" << holder << "/stat").c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, 64> bytes{};
  const long size = kernel::call(SYS_read, file.get(), bytes.data(), bytes.size() - 2);
  const std::size_t name_end = std::string_view(bytes.data(), bytes.size()).rfind(')');
  if (size <= 0 || name_end == std::string_view::npos) return true;
  const char state = bytes[name_end + 2];
  return state == 'Z' || state == 'X' || state == 'T';
}

void count_in() {
  ++writes_under_way;
  if (!closed) return;
  --writes_under_way;
  for (;;) kernel::sleep_for(kernel::nanoseconds_per_second);
}

bool take(Thread& thread, kernel::FutexWord& word, std::uint32_t seen, std::uint32_t flags) {
  // The child of a vfork outlives the process whose memory it borrows.
  if (!thread.process->borrows_memory) count_in();
  const bool taken = word.compare_exchange_strong(seen, static_cast<std::uint32_t>(thread.kernel_id) | flags);
  if (!taken && !thread.process->borrows_memory) --writes_under_way;
  return taken;
}

}  // namespace

void start() {
  writes_under_way = 0;
  closed = false;
  const Thread process{.process = &runtime.process};
  for (int descriptor = 0; descriptor < static_cast<int>(followed_descriptors); ++descriptor) {
    if (stream_of(process, descriptor) && kernel::call(SYS_fcntl, descriptor, F_GETFD) < 0) {
      assign(process, descriptor, std::nullopt);
    }
  }
}

std::optional<std::size_t> stream_of(const Thread& thread, int descriptor) {
  if (static_cast<unsigned>(descriptor) >= followed_descriptors) return {};
  for (const std::size_t stream : {0U, 1U}) {
    if ((descriptors_of(thread, stream).load() >> static_cast<unsigned>(descriptor) & 1U) != 0) return stream;
  }
  return {};
}

bool is_bypassed_by(const Thread& thread, const Syscall& call) {
  constexpr unsigned clone_file = 0x4004'9409;  // FICLONE
  switch (call.number) {
    case SYS_sendfile:
    case SYS_vmsplice:
      return stream_of(thread, call.integer(0)).has_value();
    case SYS_tee:
      return stream_of(thread, call.integer(1)).has_value();
    case SYS_splice:
    case SYS_copy_file_range:
      return stream_of(thread, call.integer(2)).has_value();
    case SYS_ioctl:
      return static_cast<unsigned>(call.integer(1)) == clone_file && stream_of(thread, call.integer(0));
    default:
      return false;
  }
}

void before_syscall(Thread& thread, const Syscall& call) {
  // Another thread may be given the number before the close returns.
  if (call.number == SYS_close) assign(thread, call.integer(0), std::nullopt);
  if (call.number != SYS_close_range || (call.size(2) & CLOSE_RANGE_CLOEXEC) != 0) return;
  const unsigned last = std::min(static_cast<unsigned>(call.integer(1)), followed_descriptors);
  for (auto descriptor = static_cast<unsigned>(call.integer(0)); descriptor <= last; ++descriptor) {
    assign(thread, descriptor, std::nullopt);
  }
}

void after_syscall(Thread& thread, const Syscall& call, long result) {
  if (result < 0) return;
  if (call.number == SYS_unshare && (call.integer(0) & CLONE_FILES) != 0 && thread.id != ThreadId::main)
    thread.has_own_descriptors = true;
  if (call.duplicates_descriptor()) return assign(thread, result, stream_of(thread, call.integer(0)));
  if (call.number == SYS_pidfd_getfd) return assign(thread, result, stream_like(thread, result));
  if (call.number != SYS_open && call.number != SYS_openat) return;
  const char* path = call.pointer<char>(call.number == SYS_open ? 0 : 1);
  assign(thread, result, stream_of(thread, descriptor_named(path)));
}

OutputStream& order_of(std::size_t stream) {
  return recorder_part(*runtime.session).output[runtime.session->one_output_stream ? 0 : stream];
}

bool try_lock(Thread& thread, std::size_t stream) { return take(thread, order_of(stream).lock, 0, 0); }

bool lock(Thread& thread, std::size_t stream) {
  constexpr std::int64_t check_interval = 20 * kernel::nanoseconds_per_millisecond;
  kernel::FutexWord& word = order_of(stream).lock;
  while (thread.held.number == 0) {
    std::uint32_t seen = word.load();
    if (seen == 0) {
      if (take(thread, word, 0, has_waiters)) return true;
    } else if (word.compare_exchange_strong(seen, seen | has_waiters)) {
      const long result =
          kernel::futex_wait(word, seen | has_waiters, check_interval, kernel::Sharing::processes);
      if (result == -ETIMEDOUT && is_gone(seen & ~has_waiters) &&
          take(thread, word, seen | has_waiters, has_waiters)) {
        return true;
      }
    }
  }
  return false;
}

void unlock(std::size_t stream) {
  kernel::FutexWord& word = order_of(stream).lock;
  if ((word.exchange(0) & has_waiters) != 0) kernel::futex_wake(word, 1, kernel::Sharing::processes);
  if (!current_thread->process->borrows_memory) --writes_under_way;
}

void close_for_exit() {
  constexpr int patience_in_milliseconds = 100;
  closed = true;
  for (int waited = 0; writes_under_way != 0 && waited < patience_in_milliseconds; ++waited) {
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
  }
}

}  // namespace retread::output_streams
