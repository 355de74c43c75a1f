#include "runtime/syscalls/concealment.h"

#include <dirent.h>
#include <sys/prctl.h>

#include <cerrno>
#include <cstring>

#include "runtime/loader.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

constinit bool has_set_death_signal = false;

long close_range_around(int kept, const Syscall& call) {
  const auto first = static_cast<unsigned>(call.arguments[0]);
  const auto last = static_cast<unsigned>(call.arguments[1]);
  const auto gap = static_cast<unsigned>(kept);
  const long below = first < gap ? kernel::call(SYS_close_range, first, gap - 1, call.arguments[2]) : 0;
  return below == 0 && last > gap ? kernel::call(SYS_close_range, gap + 1, last, call.arguments[2]) : below;
}

bool lists_own_descriptors(int folder) {
  const Text path = path_of_descriptor(folder);
  return path.view().starts_with((Text() << "/proc/" << kernel::call(SYS_getpid) << "/").view()) &&
         (path.view().ends_with("/fd") || path.view().ends_with("/fdinfo"));
}

}  // namespace

std::optional<long> spare_private_descriptor(ProcessState& process, const Syscall& call) {
  const int kept = process.private_descriptor;
  if (kept < 0) return {};
  if (call.number == SYS_close_range) {
    const bool covered = static_cast<unsigned>(call.arguments[0]) <= static_cast<unsigned>(kept) &&
                         static_cast<unsigned>(kept) <= static_cast<unsigned>(call.arguments[1]);
    return covered ? std::optional(close_range_around(kept, call)) : std::nullopt;
  }
  if (call.integer(0) == kept) return -EBADF;
  if ((call.number == SYS_dup2 || call.number == SYS_dup3) && call.integer(1) == kept) {
    process.private_descriptor = static_cast<int>(kernel::call(SYS_fcntl, kept, F_DUPFD_CLOEXEC, kept / 2));
  }
  return {};
}

long list_without_private_descriptor(Thread& thread, const Syscall& call) {
  const long size = enter_kernel(thread, call);
  if (size <= 0 || thread.process->private_descriptor < 0) return size;
  const Text name = Text() << thread.process->private_descriptor;
  char* const end = call.pointer<char>(1) + size;
  for (char* place = call.pointer<char>(1); place < end;) {
    const auto& entry = *reinterpret_cast<const dirent64*>(place);
    const long length = entry.d_reclen;
    if (name.view() == static_cast<const char*>(entry.d_name) && lists_own_descriptors(call.integer(0))) {
      std::memmove(place, place + length, static_cast<std::size_t>(end - place - length));
      // An empty answer would mean the end.
      return size != length ? size - length : enter_kernel(thread, call);
    }
    place += length;
  }
  return size;
}

bool is_about_death_signal(const Syscall& call) {
  return call.number == SYS_prctl &&
         (call.integer(0) == PR_SET_PDEATHSIG || call.integer(0) == PR_GET_PDEATHSIG);
}

long spare_death_signal(Thread& thread, const Syscall& call) {
  const long result = enter_kernel(thread, call);
  if (result != 0) return result;
  if (call.integer(0) == PR_SET_PDEATHSIG) {
    has_set_death_signal = has_set_death_signal || !thread.process->borrows_memory;
  } else if (!has_set_death_signal && *call.pointer<int>(1) == SIGKILL &&
             static_cast<std::uint64_t>(kernel::call(SYS_getppid)) == runtime.process.link.supervisor) {
    *call.pointer<int>(1) = 0;
  }
  return 0;
}

}  // namespace retread
