#include "recorder/in_process/file_views.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "events/base/hash.h"
#include "recorder/in_process/sharing.h"
#include "runtime/areas.h"
#include "runtime/loader.h"

namespace retread::file_views {
namespace {

// By descriptor: the generation of the views at which it was found to lead to none of them. Nearly every
// program has some view, and a server's writes must not each cost a second call.
constinit std::array<std::atomic<std::uint32_t>, 65536> unviewed_at{};

// In place of a generation.
constexpr std::uint32_t leads_to_own_memory = UINT32_MAX;
constexpr std::uint32_t leads_to_other_memory = UINT32_MAX - 1;

std::uint32_t known_of(long descriptor) {
  const auto index = static_cast<std::size_t>(descriptor);
  return index < unviewed_at.size() ? unviewed_at[index].load(std::memory_order_relaxed) : 0;
}

void remember(long descriptor, std::uint32_t known) {
  const auto index = static_cast<std::size_t>(descriptor);
  if (index < unviewed_at.size()) unviewed_at[index].store(known, std::memory_order_relaxed);
}

void forget(long descriptor) { remember(descriptor, 0); }

bool is_memory(std::uint32_t known) { return known >= leads_to_other_memory; }

// Zero unless it is a process's memory.
std::uint32_t kind_of_opened(std::string_view path, long descriptor) {
  if (!path.ends_with("mem")) return 0;
  const Text target = path_of_descriptor(static_cast<int>(descriptor));
  if (!target.view().starts_with("/proc/") || !target.view().ends_with("/mem")) return 0;
  return target.view().starts_with((Text() << "/proc/" << kernel::call(SYS_getpid) << "/").view())
             ? leads_to_own_memory
             : leads_to_other_memory;
}

// A negative offset stands for the descriptor's own.
std::optional<Item> describe_change(const Syscall& call, long result, long offset) {
  const int descriptor = call.integer(0);
  const auto change_to = [&](std::uint64_t file) {
    if (offset < 0) offset = kernel::call(SYS_lseek, descriptor, 0, SEEK_CUR) - result;
    return Item{ItemKind::file, file, static_cast<std::uint64_t>(offset)};
  };
  const std::uint32_t known = known_of(descriptor);
  if (known == leads_to_own_memory) return change_to(own_memory);
  if (known == leads_to_other_memory) return Item{ItemKind::unsupported};
  const std::uint32_t generation = areas::view_generation() + sharing::view_generation();
  if (generation == 0 || known == generation) return {};
  const std::uint64_t file = identity_of(call.integer(0));
  if (file == 0 ||
      (!sharing::note_write(file) && std::ranges::count(areas::all(), file, &areas::Area::file) == 0)) {
    remember(descriptor, generation);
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
      remember(result, kind_of_opened(call.pointer<char>(call.number == SYS_open ? 0 : 1), result));
      return {};
    case SYS_close:
      if (is_memory(known_of(call.integer(0)))) forget(call.integer(0));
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
      if (call.duplicates_descriptor())
        remember(result, is_memory(known_of(call.integer(0))) ? known_of(call.integer(0)) : 0);
      return {};
  }
}

}  // namespace retread::file_views
