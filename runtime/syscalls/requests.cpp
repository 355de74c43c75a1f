// What the calls that take a request code write to memory.
#include <asm/ioctls.h>
#include <asm/prctl.h>
#include <asm/termbits.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/keyctl.h>
#include <linux/perf_event.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <linux/sockios.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/user.h>

#include <csignal>
#include <span>

#include "runtime/base/kernel.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/network_requests.h"
#include "runtime/syscalls/numbers.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

// How many bytes the request writes at its argument; nothing for a request that is not known.
std::optional<std::size_t> ioctl_size(unsigned request) {
  constexpr std::size_t window_size = 8;
  switch (request) {
    case TCGETS:
      return sizeof(termios);
    case TIOCGWINSZ:
      return window_size;
    case FIONREAD:
    case TIOCOUTQ:
    case TIOCGPGRP:
    case TIOCGSID:
    case TIOCGETD:
    case TIOCMGET:
    case SIOCATMARK:
    case SIOCOUTQNSD:
    case BLKSSZGET:
    case FIGETBSZ:
    case FS_IOC_GETFLAGS:  // declared as a long
      return sizeof(int);
    case FIOQSIZE:
      return sizeof(off_t);
    case TCSETS:
    case TCSETSW:
    case TCSETSF:
    case TCSBRK:
    case TCXONC:
    case TCFLSH:
    case TIOCSWINSZ:
    case TIOCSPGRP:
    case TIOCSCTTY:
    case TIOCNOTTY:
    case TIOCEXCL:
    case TIOCNXCL:
    case TIOCPKT:
    case TIOCSETD:
    case TIOCSTI:
    case TIOCSBRK:
    case TIOCCBRK:
    case TIOCMBIS:
    case TIOCMBIC:
    case TIOCMSET:
    case TCSBRKP:
    case TIOCGPTPEER:
    case PERF_EVENT_IOC_ENABLE:
    case PERF_EVENT_IOC_DISABLE:
    case PERF_EVENT_IOC_REFRESH:
    case PERF_EVENT_IOC_RESET:
    case FIONBIO:
    case FIOASYNC:
    case FIOCLEX:
    case FIONCLEX:
      return 0;
    default:
      if (_IOC_DIR(request) == _IOC_NONE) return std::nullopt;
      return (_IOC_DIR(request) & _IOC_READ) != 0 ? _IOC_SIZE(request) : 0;
  }
}

// Likewise.
std::optional<std::size_t> fcntl_size(int command) {
  constexpr int get_owner_uids = 17;
  switch (command) {
    case F_GETLK:
    case F_OFD_GETLK:
      return sizeof(flock);
    case F_GETOWN_EX:
    case get_owner_uids:
    case F_GET_RW_HINT:
    case F_GET_FILE_RW_HINT:
      return sizeof(std::uint64_t);
    default: {
      const bool known = command <= F_SETOWN_EX || command == F_OFD_SETLK || command == F_OFD_SETLKW ||
                         (command >= F_SETLEASE && command <= F_SET_FILE_RW_HINT);
      return known ? std::optional(0) : std::nullopt;
    }
  }
}

// The options of prctl that are newer than the oldest supported headers.
enum : int {
  set_mdwe = 65,
  get_mdwe = 66,
  set_memory_merge = 67,
  get_memory_merge = 68,
  restore_timer_ids = 77,
  futex_hash = 78,
  get_auxv = 0x4155'5856,
  name_mapping = 0x5356'4d41
};

// Nothing for an option that is not known, or that a replay could not follow.
std::optional<Span> written_by_prctl(const Syscall& call, long result) {
  constexpr std::size_t thread_name_size = 16;
  constexpr auto write_nothing = std::to_array<int>({PR_SET_PDEATHSIG,
                                                     PR_GET_DUMPABLE,
                                                     PR_SET_DUMPABLE,
                                                     PR_GET_KEEPCAPS,
                                                     PR_SET_KEEPCAPS,
                                                     PR_GET_TIMING,
                                                     PR_SET_TIMING,
                                                     PR_SET_NAME,
                                                     PR_GET_SECCOMP,
                                                     PR_SET_SECCOMP,
                                                     PR_CAPBSET_READ,
                                                     PR_CAPBSET_DROP,
                                                     PR_SET_TSC,
                                                     PR_GET_SECUREBITS,
                                                     PR_SET_SECUREBITS,
                                                     PR_SET_TIMERSLACK,
                                                     PR_GET_TIMERSLACK,
                                                     PR_TASK_PERF_EVENTS_DISABLE,
                                                     PR_TASK_PERF_EVENTS_ENABLE,
                                                     PR_MCE_KILL,
                                                     PR_MCE_KILL_GET,
                                                     PR_SET_PTRACER,
                                                     PR_SET_CHILD_SUBREAPER,
                                                     PR_SET_NO_NEW_PRIVS,
                                                     PR_GET_NO_NEW_PRIVS,
                                                     PR_SET_THP_DISABLE,
                                                     PR_GET_THP_DISABLE,
                                                     PR_CAP_AMBIENT,
                                                     PR_GET_SPECULATION_CTRL,
                                                     PR_SET_SPECULATION_CTRL,
                                                     PR_SET_IO_FLUSHER,
                                                     PR_GET_IO_FLUSHER,
                                                     set_mdwe,
                                                     get_mdwe,
                                                     set_memory_merge,
                                                     get_memory_merge,
                                                     restore_timer_ids,
                                                     futex_hash,
                                                     name_mapping});
  switch (call.integer(0)) {
    case PR_GET_NAME:
      return Span{call.size(1), thread_name_size};
    case PR_GET_TID_ADDRESS:
      return Span{call.size(1), sizeof(Address)};
    case PR_GET_PDEATHSIG:
    case PR_GET_CHILD_SUBREAPER:
    case PR_GET_TSC:
      return Span{call.size(1), sizeof(int)};
    case get_auxv:
      return Span{call.size(1), std::min(call.size(2), static_cast<std::size_t>(result))};
    case PR_SCHED_CORE:
      return call.integer(1) == PR_SCHED_CORE_GET ? Span{call.size(4), sizeof(std::uint64_t)} : Span{};
    case PR_SET_MM:
      if (call.integer(1) == PR_SET_MM_MAP_SIZE) return Span{call.size(2), sizeof(unsigned)};
      // The others may move the program break.
      if (call.integer(1) < PR_SET_MM_ARG_START || call.integer(1) > PR_SET_MM_EXE_FILE) return std::nullopt;
      return Span{};
    default:
      return std::ranges::count(write_nothing, call.integer(0)) != 0 ? std::optional(Span{}) : std::nullopt;
  }
}

// Likewise.
std::optional<std::size_t> arch_prctl_size(int command) {
  enum : int {
    supported_state = 0x1021,
    permitted_state = 0x1022,
    request_state = 0x1023,
    untag_mask = 0x4001,
    most_tag_bits = 0x4003,
    shadow_stack_status = 0x5005
  };
  switch (command) {
    case ARCH_SET_FS:
    case ARCH_SET_GS:
      return 0;
    case ARCH_GET_FS:
    case ARCH_GET_GS:
    case supported_state:
    case permitted_state:
    case untag_mask:
    case most_tag_bits:
    case shadow_stack_status:
      return sizeof(Address);
    case ARCH_GET_CPUID:
    case ARCH_SET_CPUID:
    case request_state:
      return 0;
    default:
      return std::nullopt;
  }
}

std::size_t syslog_size(int action, long result) {
  constexpr int read = 2;
  constexpr int read_and_clear = 4;
  return action >= read && action <= read_and_clear ? static_cast<std::size_t>(result) : 0;
}

std::optional<std::size_t> nothing_if(int command, std::initializer_list<int> known) {
  return std::ranges::count(known, command) != 0 ? std::optional<std::size_t>(0) : std::nullopt;
}

std::optional<std::size_t> msgctl_size(int command) {
  if (command == IPC_STAT || command == MSG_STAT || command == MSG_STAT_ANY) return sizeof(msqid_ds);
  if (command == IPC_INFO || command == MSG_INFO) return sizeof(msginfo);
  return nothing_if(command, {IPC_SET, IPC_RMID});
}

std::optional<std::size_t> shmctl_size(int command) {
  if (command == IPC_STAT || command == SHM_STAT || command == SHM_STAT_ANY) return sizeof(shmid_ds);
  if (command == IPC_INFO) return sizeof(shminfo);
  if (command == SHM_INFO) return sizeof(shm_info);
  return nothing_if(command, {IPC_SET, IPC_RMID, SHM_LOCK, SHM_UNLOCK});
}

// Nothing if the set has gone.
std::optional<std::size_t> semctl_size(const Syscall& call) {
  const int command = call.integer(2);
  if (command == IPC_STAT || command == SEM_STAT || command == SEM_STAT_ANY) return sizeof(semid_ds);
  if (command == IPC_INFO || command == SEM_INFO) return sizeof(seminfo);
  if (command != GETALL)
    return nothing_if(command, {IPC_SET, IPC_RMID, GETPID, GETVAL, GETNCNT, GETZCNT, SETVAL, SETALL});
  semid_ds set{};
  if (kernel::failed(kernel::call(SYS_semctl, call.integer(0), 0, IPC_STAT, &set))) return std::nullopt;
  return set.sem_nsems * sizeof(unsigned short);
}

// Nothing for a request that changes the tracee, whose own log would not show it.
std::optional<std::size_t> ptrace_size(const Syscall& call, long result) {
  switch (call.integer(0)) {
    case PTRACE_PEEKTEXT:
    case PTRACE_PEEKDATA:
    case PTRACE_PEEKUSER:
    case PTRACE_GETEVENTMSG:
    case PTRACE_GETSIGMASK:
      return sizeof(long);
    case PTRACE_GETREGS:
      return sizeof(user_regs_struct);
    case PTRACE_GETFPREGS:
      return sizeof(user_fpregs_struct);
    case PTRACE_GETREGSET:
      return sizeof(iovec);
    case PTRACE_GETSIGINFO:
      return sizeof(siginfo_t);
    case PTRACE_PEEKSIGINFO:
      return static_cast<std::size_t>(result) * sizeof(siginfo_t);
    case PTRACE_GET_SYSCALL_INFO:
      return std::min(static_cast<std::size_t>(result), call.size(2));
    default:
      return nothing_if(call.integer(0), {PTRACE_TRACEME, PTRACE_ATTACH, PTRACE_SEIZE, PTRACE_DETACH,
                                          PTRACE_CONT, PTRACE_SYSCALL, PTRACE_SINGLESTEP, PTRACE_INTERRUPT,
                                          PTRACE_LISTEN, PTRACE_KILL, PTRACE_SETOPTIONS});
  }
}

std::optional<Span> written_by_keyctl(const Syscall& call, long result) {
  switch (call.integer(0)) {
    case KEYCTL_DESCRIBE:
    case KEYCTL_READ:
    case KEYCTL_GET_SECURITY:
    case KEYCTL_DH_COMPUTE:
      return Span{call.size(2), std::min(call.size(3), static_cast<std::size_t>(result))};
    case KEYCTL_CAPABILITIES:
      return Span{call.size(1), call.size(2)};
    default:
      return call.size(0) <= KEYCTL_GET_PERSISTENT ? std::optional(Span{}) : std::nullopt;
  }
}

// For a request whose structure leads to more memory.
Span written_beyond_argument(const Syscall& call) {
  if (call.number == SYS_ptrace && call.integer(0) == PTRACE_GETREGSET)
    return {address_of(call.pointer<iovec>(3)->iov_base), call.pointer<iovec>(3)->iov_len};
  const auto request = static_cast<unsigned>(call.arguments[1]);
  if (call.number == SYS_ioctl && request == FS_IOC_FIEMAP) {
    const auto& map = *call.pointer<fiemap>(2);
    return {address_of(&map + 1),
            std::min(map.fm_mapped_extents, map.fm_extent_count) * sizeof(fiemap_extent)};
  }
  return {};
}

bool written_in_own_process(const Syscall& call, std::size_t size, std::vector<Span>& spans) {
  if (call.integer(0) != kernel::call(SYS_getpid) && call.integer(0) != kernel::call(SYS_gettid))
    return false;
  for (const iovec& part : std::span(call.pointer<iovec>(3), call.size(4))) {
    if (size != 0 && part.iov_len != 0)
      spans.push_back({address_of(part.iov_base), std::min(part.iov_len, size)});
    size -= std::min(part.iov_len, size);
  }
  return true;
}

const void* word_written_by_futex(const Syscall& call) {
  switch (call.integer(1) & FUTEX_CMD_MASK) {
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
    case FUTEX_UNLOCK_PI:
      return call.pointer(0);
    case FUTEX_WAKE_OP:
      return call.pointer(4);
    default:
      return nullptr;
  }
}

}  // namespace

bool written_by_request(const Syscall& call, long result, std::vector<Span>& spans) {
  const auto add = [&](const void* start, std::size_t size) {
    if (start != nullptr && size != 0) spans.push_back({address_of(start), size});
    return true;
  };
  const auto add_if_known = [&](const void* start, std::optional<std::size_t> size) {
    return size && add(start, *size);
  };
  const Span beyond = written_beyond_argument(call);
  add(pointer_to(beyond.address), beyond.size);
  switch (call.number) {
    case SYS_setsockopt:
      return written_by_socket_option(call, spans);
    case SYS_process_vm_writev:
      return written_in_own_process(call, static_cast<std::size_t>(result), spans);
    case SYS_sysfs:
      return call.integer(0) != 2 || add(call.pointer(2), std::string_view(call.pointer<char>(2)).size() + 1);
    case SYS_ioctl:
      if (written_by_network_request(call, result, spans)) return true;
      return add_if_known(call.pointer(2), ioctl_size(static_cast<unsigned>(call.arguments[1])));
    case SYS_fcntl:
      return add_if_known(call.pointer(2), fcntl_size(call.integer(1)));
    case SYS_keyctl:
    case SYS_prctl: {
      const std::optional<Span> written =
          (call.number == SYS_prctl ? written_by_prctl : written_by_keyctl)(call, result);
      return written && add(pointer_to(written->address), written->size);
    }
    case SYS_ptrace:
      return add_if_known(call.pointer(3), ptrace_size(call, result));
    case SYS_arch_prctl:
      return add_if_known(call.pointer(1), arch_prctl_size(call.integer(0)));
    case SYS_futex:
      return add(word_written_by_futex(call), sizeof(int));
    case SYS_sendmmsg:
      for (const mmsghdr& message : std::span(call.pointer<mmsghdr>(1), static_cast<std::size_t>(result))) {
        add(&message.msg_len, sizeof message.msg_len);
      }
      return true;
    case SYS_mincore:
      return add(call.pointer(2), round_up(call.size(1), page_size) / page_size);
    case SYS_get_mempolicy:
      return add(call.pointer(0), sizeof(int)) &&
             add(call.pointer(1), call.size(2) == 0 ? 0 : round_up(call.size(2) - 1, 64) / 8);
    case SYS_capget: {
      const auto* header = call.pointer<__user_cap_header_struct>(0);
      const std::size_t sets = header->version == _LINUX_CAPABILITY_VERSION_1 ? 1 : 2;
      return add(header, sizeof *header) && add(call.pointer(1), sets * sizeof(__user_cap_data_struct));
    }
    case SYS_name_to_handle_at: {
      constexpr int wide_mount_id = 1;  // AT_HANDLE_MNT_ID_UNIQUE
      const auto* handle = call.pointer<file_handle>(2);
      return add(handle, sizeof *handle + handle->handle_bytes) &&
             add(call.pointer(3),
                 (call.integer(4) & wide_mount_id) != 0 ? sizeof(std::uint64_t) : sizeof(int));
    }
    case SYS_seccomp:
      if (call.integer(0) == SECCOMP_GET_NOTIF_SIZES)
        return add(call.pointer(2), sizeof(seccomp_notif_sizes));
      return call.size(0) <= SECCOMP_GET_ACTION_AVAIL;
    case SYS_getxattrat: {
      const auto& value = *call.pointer<AttributeValue>(4);
      return add(pointer_to(value.address), std::min<std::size_t>(value.size, result));
    }
    case SYS_statmount:
      // The answer begins with its size.
      return call.size(2) < sizeof(std::uint32_t) ||
             add(call.pointer(1), std::min<std::size_t>(*call.pointer<std::uint32_t>(1), call.size(2)));
    case SYS_syslog:
      return add(call.pointer(1), syslog_size(call.integer(0), result));
    case SYS_semctl:
      return add_if_known(call.pointer(3), semctl_size(call));
    case SYS_msgrcv:
      return add(call.pointer(1), sizeof(long) + static_cast<std::size_t>(result));
    case SYS_msgctl:
      return add_if_known(call.pointer(2), msgctl_size(call.integer(1)));
    case SYS_shmctl:
      return add_if_known(call.pointer(2), shmctl_size(call.integer(1)));
    case SYS_clone:
    case SYS_clone3: {
      const CloneRequest request = decode_clone(call);
      if (request.has(CLONE_PIDFD)) add(request.pidfd, sizeof(int));
      return add(request.has(CLONE_PARENT_SETTID) ? request.parent_tid : nullptr, sizeof(int));
    }
    default:
      return false;
  }
}

}  // namespace retread
