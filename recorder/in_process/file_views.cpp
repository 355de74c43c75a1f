#include "recorder/in_process/file_views.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "events/base/hash.h"
#include "recorder/in_process/sharing.h"
#include "runtime/areas.h"

namespace retread::file_views {
namespace {

// By descriptor: the generation of the views at which it was found to lead to none of them. Nearly every
// program has some view, and a server's writes must not each cost a second call.
constinit std::array<std::atomic<std::uint32_t>, 65536> unviewed_at{};

constinit std::atomic<long> memory_descriptor = -1;

void forget(long descriptor) {
  if (descriptor == memory_descriptor.load(std::memory_order_relaxed)) memory_descriptor = -1;
  if (static_cast<std::size_t>(descriptor) < unviewed_at.size())
    unviewed_at[descriptor].store(0, std::memory_order_relaxed);
}

// A negative offset stands for the descriptor's own.
std::optional<Item> describe_change(const Syscall& call, long result, long offset) {
  const auto descriptor = static_cast<std::size_t>(call.integer(0));
  const auto change_to = [&](std::uint64_t file) {
    if (offset < 0) offset = kernel::call(SYS_lseek, descriptor, 0, SEEK_CUR) - result;
    return Item{ItemKind::file, file, static_cast<std::uint64_t>(offset)};
  };
  if (call.integer(0) == memory_descriptor.load(std::memory_order_relaxed)) return change_to(own_memory);
  const std::uint32_t generation = areas::view_generation() + sharing::view_generation();
  const bool is_remembered = descriptor < unviewed_at.size();
  if (generation == 0 ||
      (is_remembered && unviewed_at[descriptor].load(std::memory_order_relaxed) == generation))
    return {};
  const std::uint64_t file = identity_of(call.integer(0));
  if (file == 0 ||
      (!sharing::note_write(file) && std::ranges::count(areas::all(), file, &areas::Area::file) == 0)) {
    if (is_remembered) unviewed_at[descriptor].store(generation, std::memory_order_relaxed);
    return {};
  }
  return change_to(file);
}

}  // namespace

std::uint64_t identity_of(int descriptor) {
  struct stat status {};
  if (kernel::call(SYS_fstat, descriptor, &status) != 0 || !S_ISREG(status.st_mode)) return 0;
  return hash_value(std::array{status.st_dev, status.st_ino}, 0) | 1U;
}

std::optional<Item> follow(const Syscall& call, long result) {
  switch (call.number) {
    case SYS_write:
    case SYS_writev:
      return describe_change(call, result, -1);
    case SYS_pwrite64:
    case SYS_pwritev:
    case SYS_pwritev2:
      return describe_change(call, result, call.arguments[3]);
    case SYS_ftruncate:
      return describe_change(call, result, call.arguments[1]);
    case SYS_open:
    case SYS_openat:
      forget(result);
      if (std::string_view(call.pointer<char>(call.number == SYS_open ? 0 : 1)) == "/proc/self/mem")
        memory_descriptor = result;
      return {};
    case SYS_close:
      if (call.integer(0) == memory_descriptor.load(std::memory_order_relaxed)) memory_descriptor = -1;
      return {};
    case SYS_openat2:
    case SYS_creat:
    case SYS_memfd_create:
    case SYS_pidfd_getfd:
      forget(result);
      return {};
    case SYS_recvmsg:
      if (call.pointer<msghdr>(1)->msg_controllen != 0) areas::expect_new_views();
      return {};
    default:
      if (call.duplicates_descriptor()) forget(result);
      return {};
  }
}

}  // namespace retread::file_views
