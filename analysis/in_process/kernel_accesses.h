// What one system call reads and writes: its buffer, and its descriptor, which opening and closing write.
//
// Only the calls that the program makes itself count. stdio guards its own with locks that are not seen.
#pragma once

#include <sys/syscall.h>

#include "analysis/in_process/analysis.h"
#include "analysis/in_process/messages.h"
#include "runtime/syscalls/syscall.h"

namespace retread {

class KernelAccesses {
 public:
  KernelAccesses(analysis::Analysis& analysis, ThreadId thread, const Syscall& call)
      : analysis_(analysis), thread_(thread), call_(call) {}

  void before() {
    switch (call_.number) {
      case SYS_write:
      case SYS_pwrite64:
      case SYS_sendto:
        touch(call_.size(1), call_.size(2), AccessKind::read);
        [[fallthrough]];
      case SYS_read:
      case SYS_pread64:
      case SYS_recvfrom:
      case SYS_readv:
      case SYS_writev:
      case SYS_recvmsg:
      case SYS_sendmsg:
        return touch(variable_of(call_.integer(0)), 1, AccessKind::read);
      // Others may go on using the number, but not close it.
      case SYS_dup2:
      case SYS_dup3:
        return touch(variable_of(call_.integer(1)), 1, AccessKind::read);
      // The next call to return this number may finish before this one does.
      case SYS_close:
        touch(variable_of(call_.integer(0)), 1, AccessKind::write);
        return analysis_.forget(variable_of(call_.integer(0)), 1);
      default:
        return;
    }
  }

  void after(long result) {
    if (result < 0) return;
    switch (call_.number) {
      case SYS_read:
      case SYS_pread64:
      case SYS_recvfrom:
        return touch(call_.size(1), std::min(call_.size(2), static_cast<std::size_t>(result)),
                     AccessKind::write);
      case SYS_open:
      case SYS_openat:
      case SYS_socket:
      case SYS_accept:
      case SYS_accept4:
        analysis_.forget(variable_of(static_cast<int>(result)), 1);
        return touch(variable_of(static_cast<int>(result)), 1, AccessKind::write, opening_frame);
      default:
        return;
    }
  }

 private:
  // The most stack that libc's wrappers use. Since glibc 2.41 they reach the kernel through three more calls.
  static constexpr std::size_t cancellation_frames = 72;
  static constexpr std::size_t usual_frame = 80 + cancellation_frames;
  static constexpr std::size_t opening_frame = 144 + cancellation_frames;

  static Address variable_of(int descriptor) {
    return descriptor < 0 ? 0 : analysis::first_descriptor + static_cast<Address>(descriptor) * cell_bytes;
  }

  void touch(Address address, std::size_t size, AccessKind kind, std::size_t frame = usual_frame) {
    if (call_.registers == nullptr || address == 0 || size > analysis::longest_range) return;
    const SiteId site = analysis_.caller_near(thread_, call_.registers->rsp, frame);
    if (site != SiteId::unknown)
      analysis_.access(thread_, {site, address, size, kind, analysis::Form::kernel});
  }

  analysis::Analysis& analysis_;
  ThreadId thread_;
  const Syscall& call_;
};

}  // namespace retread
