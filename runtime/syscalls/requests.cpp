// What the calls that take a request code write to memory.
#include <asm/ioctls.h>
#include <asm/prctl.h>
#include <asm/termbits.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/socket.h>

#include <span>

#include "runtime/base/kernel.h"
#include "runtime/syscalls/clone.h"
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
    case BLKSSZGET:
    case FIGETBSZ:
    case FS_IOC_GETFLAGS:  // declared as a long
      return sizeof(int);
    case SIOCGIFNAME:
    case SIOCGIFFLAGS:
    case SIOCGIFADDR:
    case SIOCGIFBRDADDR:
    case SIOCGIFNETMASK:
    case SIOCGIFMTU:
    case SIOCGIFHWADDR:
    case SIOCGIFINDEX:
    case SIOCGIFTXQLEN:
      return sizeof(ifreq);
    case SIOCGIFCONF:
      return sizeof(ifconf);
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
    case TIOCGPTPEER:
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

std::size_t fcntl_size(int command) {
  if (command == F_GETLK || command == F_OFD_GETLK) return sizeof(flock);
  return command == F_GETOWN_EX ? sizeof(f_owner_ex) : 0;
}

std::size_t prctl_size(int option) {
  constexpr std::size_t thread_name_size = 16;
  switch (option) {
    case PR_GET_NAME:
      return thread_name_size;
    case PR_GET_TID_ADDRESS:
      return sizeof(Address);
    case PR_GET_PDEATHSIG:
    case PR_GET_CHILD_SUBREAPER:
    case PR_GET_TSC:
      return sizeof(int);
    default:
      return 0;
  }
}

// Nothing for a command that a replay could not follow.
std::optional<std::size_t> arch_prctl_size(int command) {
  if (command == ARCH_SET_FS || command == ARCH_SET_GS) return std::nullopt;
  const bool reads = command == ARCH_GET_FS || command == ARCH_GET_GS || command == ARCH_GET_XCOMP_SUPP ||
                     command == ARCH_GET_XCOMP_PERM;
  return reads ? sizeof(Address) : 0;
}

// Nothing for a command that is not known.
std::optional<std::size_t> semctl_size(const Syscall& call) {
  const int command = call.integer(2);
  if (command == IPC_STAT) return sizeof(semid_ds);
  if (command == IPC_INFO || command == SEM_INFO || command == SEM_STAT || command == SEM_STAT_ANY)
    return std::nullopt;
  if (command != GETALL) return 0;
  semid_ds set{};
  if (kernel::failed(kernel::call(SYS_semctl, call.integer(0), 0, IPC_STAT, &set))) return std::nullopt;
  return set.sem_nsems * sizeof(unsigned short);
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
  switch (call.number) {
    case SYS_ioctl: {
      const auto request = static_cast<unsigned>(call.arguments[1]);
      if (request == SIOCGIFCONF) {
        const auto& list = *call.pointer<ifconf>(2);
        add(list.ifc_buf, static_cast<std::size_t>(list.ifc_len));
      } else if (request == FS_IOC_FIEMAP) {
        const auto& map = *call.pointer<fiemap>(2);
        add(&map + 1, std::min(map.fm_mapped_extents, map.fm_extent_count) * sizeof(fiemap_extent));
      }
      return add_if_known(call.pointer(2), ioctl_size(request));
    }
    case SYS_fcntl:
      return add(call.pointer(2), fcntl_size(call.integer(1)));
    case SYS_prctl:
      return add(call.pointer(1), prctl_size(call.integer(0)));
    case SYS_arch_prctl:
      return add_if_known(call.pointer(1), arch_prctl_size(call.integer(0)));
    case SYS_futex:
      switch (call.integer(1) & FUTEX_CMD_MASK) {
        case FUTEX_LOCK_PI:
        case FUTEX_LOCK_PI2:
        case FUTEX_TRYLOCK_PI:
        case FUTEX_UNLOCK_PI:
          return add(call.pointer(0), sizeof(int));
        case FUTEX_WAKE_OP:
          return add(call.pointer(4), sizeof(int));
        default:
          return true;
      }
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
      return call.integer(0) != SECCOMP_GET_NOTIF_SIZES || add(call.pointer(2), sizeof(seccomp_notif_sizes));
    case SYS_semctl:
      return add_if_known(call.pointer(3), semctl_size(call));
    case SYS_msgrcv:
      return add(call.pointer(1), sizeof(long) + static_cast<std::size_t>(result));
    case SYS_msgctl:
      if (call.integer(1) == IPC_STAT) return add(call.pointer(2), sizeof(msqid_ds));
      return call.integer(1) == IPC_SET || call.integer(1) == IPC_RMID;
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
