#include "runtime/syscalls/table.h"

#include <mqueue.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <sys/utsname.h>

#include <ctime>

#include "runtime/syscalls/numbers.h"

namespace retread {
namespace {

using enum Handling;
using Shape = Buffer::Shape;
using DescriptorPair = std::array<int, 2>;
using KernelSigaction = std::array<std::uint64_t, 4>;
using KernelMask = std::uint64_t;
template <std::size_t Count>
using Words = std::array<std::uint64_t, Count>;

template <typename T>
constexpr Buffer one(std::uint8_t pointer) {
  return {Shape::fixed, pointer, 0, sizeof(T)};
}
template <typename T>
constexpr Buffer each(std::uint8_t pointer, std::uint8_t count) {
  return {Shape::per_argument, pointer, count, sizeof(T)};
}
template <typename T = char>
constexpr Buffer result(std::uint8_t pointer, std::uint8_t limit) {
  return {Shape::per_result, pointer, limit, sizeof(T)};
}
constexpr Buffer iovecs(std::uint8_t pointer, std::uint8_t count) { return {Shape::iovec, pointer, count}; }
constexpr Buffer socket_address(std::uint8_t pointer, std::uint8_t length) {
  return {Shape::socket_address, pointer, length};
}
constexpr Buffer descriptor_set(std::uint8_t pointer) { return {Shape::descriptor_set, pointer, 0}; }
constexpr Buffer message{Shape::message, 1};
constexpr Buffer messages{Shape::messages, 1};
constexpr Buffer by_request{Shape::by_request};
constexpr Buffer unknown{Shape::unknown};

// The call reads this buffer. It writes those that are not marked so.
constexpr Buffer in(Buffer buffer) {
  buffer.is_read = true;
  return buffer;
}
constexpr Buffer text(std::uint8_t pointer) { return in({Shape::text, pointer}); }
constexpr Buffer texts(std::uint8_t pointer) { return in({Shape::texts, pointer}); }
constexpr Buffer bytes(std::uint8_t pointer, std::uint8_t count) { return in(each<char>(pointer, count)); }
constexpr Buffer poll_requests = in({Shape::poll_requests, 0, 1});
constexpr Buffer fields(std::uint8_t pointer) { return in({Shape::fields, pointer}); }
constexpr Buffer request = in(by_request);

#define NAMED(name) SYS_##name, #name

// The time limit of a wait is left out of what it reads: waiting has no effect of its own.
constexpr auto table = std::to_array<SyscallInfo>({
    // Files
    {NAMED(read), 3, reads, {result(1, 2)}},
    {NAMED(pread64), 4, reads, {result(1, 2)}},
    {NAMED(readv), 3, reads, {in(each<iovec>(1, 2)), iovecs(1, 2)}},
    {NAMED(preadv), 4, reads, {in(each<iovec>(1, 2)), iovecs(1, 2)}},
    {NAMED(preadv2), 4, reads, {in(each<iovec>(1, 2)), iovecs(1, 2)}},
    {NAMED(write), 3, writes, {}, result(1, 2)},
    {NAMED(pwrite64), 4, writes, {}, result(1, 2)},
    {NAMED(writev), 3, writes, {}, iovecs(1, 2)},
    {NAMED(pwritev), 4, writes, {}, iovecs(1, 2)},
    {NAMED(pwritev2), 4, writes, {}, iovecs(1, 2)},
    {NAMED(sendfile), 4, waits, {one<off_t>(2)}},
    {NAMED(splice), 6, waits, {one<off_t>(1), one<off_t>(3)}},
    {NAMED(copy_file_range), 6, immediate, {one<off_t>(1), one<off_t>(3)}},
    {NAMED(tee), 4, waits},
    {NAMED(open), 2, opens, {text(0), request}},
    {NAMED(openat), 3, opens, {text(1), request}},
    {NAMED(openat2), 4, opens, {text(1), bytes(2, 3)}},
    {NAMED(creat), 2, immediate, {text(0)}},
    {NAMED(close), 1},
    {NAMED(close_range), 3},
    {NAMED(dup), 1},
    {NAMED(dup2), 2},
    {NAMED(dup3), 3},
    {NAMED(pipe), 1, immediate, {one<DescriptorPair>(0)}},
    {NAMED(pipe2), 2, immediate, {one<DescriptorPair>(0)}},
    {NAMED(lseek), 3},
    {NAMED(ioctl), 2, immediate, {request, by_request}},
    {NAMED(fcntl), 2, immediate, {request, by_request}},
    {NAMED(flock), 2, waits},
    {NAMED(fsync), 1},
    {NAMED(fdatasync), 1},
    {NAMED(sync), 0},
    {NAMED(syncfs), 1},
    {NAMED(sync_file_range), 4},
    {NAMED(fadvise64), 4},
    {NAMED(readahead), 3},
    {NAMED(fallocate), 4},
    {NAMED(truncate), 2, immediate, {text(0)}},
    {NAMED(ftruncate), 2},
    {NAMED(memfd_create), 2, immediate, {text(0)}},

    // Names and attributes
    {NAMED(stat), 2, immediate, {text(0), one<struct stat>(1)}},
    {NAMED(fstat), 2, immediate, {one<struct stat>(1)}},
    {NAMED(lstat), 2, immediate, {text(0), one<struct stat>(1)}},
    {NAMED(newfstatat), 4, immediate, {text(1), one<struct stat>(2)}},
    {NAMED(statx), 5, immediate, {text(1), one<struct statx>(4)}},
    {NAMED(statfs), 2, immediate, {text(0), one<struct statfs>(1)}},
    {NAMED(fstatfs), 2, immediate, {one<struct statfs>(1)}},
    {NAMED(getdents), 3, immediate, {result(1, 2)}},
    {NAMED(getdents64), 3, immediate, {result(1, 2)}},
    {NAMED(getcwd), 2, immediate, {result(0, 1)}},
    {NAMED(readlink), 3, immediate, {text(0), result(1, 2)}},
    {NAMED(readlinkat), 4, immediate, {text(1), result(2, 3)}},
    {NAMED(getxattr), 4, immediate, {text(0), text(1), result(2, 3)}},
    {NAMED(lgetxattr), 4, immediate, {text(0), text(1), result(2, 3)}},
    {NAMED(fgetxattr), 4, immediate, {text(1), result(2, 3)}},
    {NAMED(listxattr), 3, immediate, {text(0), result(1, 2)}},
    {NAMED(llistxattr), 3, immediate, {text(0), result(1, 2)}},
    {NAMED(flistxattr), 3, immediate, {result(1, 2)}},
    {NAMED(setxattr), 5, immediate, {text(0), text(1), bytes(2, 3)}},
    {NAMED(lsetxattr), 5, immediate, {text(0), text(1), bytes(2, 3)}},
    {NAMED(fsetxattr), 5, immediate, {text(1), bytes(2, 3)}},
    {NAMED(removexattr), 2, immediate, {text(0), text(1)}},
    {NAMED(lremovexattr), 2, immediate, {text(0), text(1)}},
    {NAMED(fremovexattr), 2, immediate, {text(1)}},
    {NAMED(access), 2, immediate, {text(0)}},
    {NAMED(faccessat), 3, immediate, {text(1)}},
    {NAMED(faccessat2), 4, immediate, {text(1)}},
    {NAMED(chdir), 1, immediate, {text(0)}},
    {NAMED(fchdir), 1},
    {NAMED(chroot), 1, immediate, {text(0)}},
    {NAMED(mkdir), 2, immediate, {text(0)}},
    {NAMED(mkdirat), 3, immediate, {text(1)}},
    {NAMED(mknod), 3, immediate, {text(0)}},
    {NAMED(mknodat), 4, immediate, {text(1)}},
    {NAMED(rmdir), 1, immediate, {text(0)}},
    {NAMED(unlink), 1, immediate, {text(0)}},
    {NAMED(unlinkat), 3, immediate, {text(1)}},
    {NAMED(rename), 2, immediate, {text(0), text(1)}},
    {NAMED(renameat), 4, immediate, {text(1), text(3)}},
    {NAMED(renameat2), 5, immediate, {text(1), text(3)}},
    {NAMED(link), 2, immediate, {text(0), text(1)}},
    {NAMED(linkat), 5, immediate, {text(1), text(3)}},
    {NAMED(symlink), 2, immediate, {text(0), text(1)}},
    {NAMED(symlinkat), 3, immediate, {text(0), text(2)}},
    {NAMED(chmod), 2, immediate, {text(0)}},
    {NAMED(fchmod), 2},
    {NAMED(fchmodat), 3, immediate, {text(1)}},
    {NAMED(chown), 3, immediate, {text(0)}},
    {NAMED(fchown), 3},
    {NAMED(lchown), 3, immediate, {text(0)}},
    {NAMED(fchownat), 5, immediate, {text(1)}},
    {NAMED(utime), 2, immediate, {text(0), in(one<Words<2>>(1))}},
    {NAMED(utimes), 2, immediate, {text(0), in(one<Words<4>>(1))}},
    {NAMED(futimesat), 3, immediate, {text(1), in(one<Words<4>>(2))}},
    {NAMED(utimensat), 4, immediate, {text(1), fields(2)}},
    {NAMED(umask), 1},
    {NAMED(mount), 5, immediate, {text(0), text(1), text(2), text(4)}},
    {NAMED(umount2), 2, immediate, {text(0)}},
    {NAMED(inotify_init), 0},
    {NAMED(inotify_init1), 1},
    {NAMED(inotify_add_watch), 3, immediate, {text(1)}},
    {NAMED(inotify_rm_watch), 2},

    // Sockets
    {NAMED(socket), 3},
    {NAMED(socketpair), 4, immediate, {one<DescriptorPair>(3)}},
    {NAMED(bind), 3, immediate, {in(socket_address(1, 2))}},
    {NAMED(listen), 2},
    {NAMED(connect), 3, waits, {in(socket_address(1, 2))}},
    {NAMED(shutdown), 2},
    {NAMED(accept), 3, reads, {socket_address(1, 2)}},
    {NAMED(accept4), 4, reads, {socket_address(1, 2)}},
    {NAMED(getsockname), 3, immediate, {socket_address(1, 2)}},
    {NAMED(getpeername), 3, immediate, {socket_address(1, 2)}},
    {NAMED(getsockopt), 5, immediate, {socket_address(3, 4)}},
    {NAMED(setsockopt), 5, immediate, {fields(3), by_request}},
    {NAMED(recvfrom), 6, reads, {result(1, 2), socket_address(4, 5)}},
    {NAMED(recvmsg), 3, reads, {fields(1), message}},
    {NAMED(recvmmsg), 5, waits, {messages, one<timespec>(4)}},
    {NAMED(sendto), 6, writes, {in(socket_address(4, 5))}, result(1, 2)},
    {NAMED(sendmsg), 3, writes, {in(message)}, message},
    {NAMED(sendmmsg), 4, writes, {in(messages), by_request}},

    // Waiting
    {NAMED(poll), 3, waits, {poll_requests, each<pollfd>(0, 1)}},
    {NAMED(ppoll), 4, waits, {poll_requests, in(one<KernelMask>(3)), each<pollfd>(0, 1), one<timespec>(2)}},
    {NAMED(select),
     5,
     waits,
     {in(descriptor_set(1)), in(descriptor_set(2)), in(descriptor_set(3)), descriptor_set(1),
      descriptor_set(2), descriptor_set(3), one<timeval>(4)}},
    {NAMED(pselect6),
     5,
     waits,
     {in(descriptor_set(1)), in(descriptor_set(2)), in(descriptor_set(3)), descriptor_set(1),
      descriptor_set(2), descriptor_set(3), one<timespec>(4)}},
    {NAMED(epoll_create), 1},
    {NAMED(epoll_create1), 1},
    {NAMED(epoll_ctl), 3, immediate, {request}},
    {NAMED(epoll_wait), 4, reads, {result<epoll_event>(1, 2)}},
    {NAMED(epoll_pwait), 4, reads, {in(one<KernelMask>(4)), result<epoll_event>(1, 2)}},
    {NAMED(epoll_pwait2), 4, reads, {in(one<KernelMask>(4)), result<epoll_event>(1, 2)}},
    {NAMED(eventfd), 1},
    {NAMED(eventfd2), 2},
    {NAMED(futex), 3, futex, {by_request}},
    {NAMED(nanosleep), 2, sleeps, {one<timespec>(1)}},
    {NAMED(clock_nanosleep), 4, sleeps, {one<timespec>(3)}},
    {NAMED(sched_yield), 0, sleeps},
    {NAMED(pause), 0, waits},

    // Time and randomness
    {NAMED(time), 1, immediate, {one<time_t>(0)}},
    {NAMED(gettimeofday), 2, immediate, {one<timeval>(0), one<struct timezone>(1)}},
    {NAMED(clock_gettime), 2, immediate, {one<timespec>(1)}},
    {NAMED(clock_getres), 2, immediate, {one<timespec>(1)}},
    {NAMED(times), 1, immediate, {one<tms>(0)}},
    {NAMED(alarm), 1},
    {NAMED(getitimer), 2, immediate, {one<itimerval>(1)}},
    {NAMED(setitimer), 3, immediate, {in(one<itimerval>(1)), one<itimerval>(2)}},
    {NAMED(timer_create), 3, immediate, {fields(1), one<int>(2)}},
    {NAMED(timer_settime), 4, immediate, {in(one<itimerspec>(2)), one<itimerspec>(3)}},
    {NAMED(timer_gettime), 2, immediate, {one<itimerspec>(1)}},
    {NAMED(timer_getoverrun), 1},
    {NAMED(timer_delete), 1},
    {NAMED(timerfd_create), 2},
    {NAMED(timerfd_settime), 4, immediate, {in(one<itimerspec>(2)), one<itimerspec>(3)}},
    {NAMED(timerfd_gettime), 2, immediate, {one<itimerspec>(1)}},
    {NAMED(getrandom), 3, immediate, {result(0, 1)}},

    // Signals
    {NAMED(rt_sigaction), 4, immediate, {in(one<KernelSigaction>(1)), one<KernelSigaction>(2)}},
    {NAMED(rt_sigprocmask), 4, immediate, {in(one<KernelMask>(1)), one<KernelMask>(2)}},
    {NAMED(rt_sigpending), 2, immediate, {one<KernelMask>(0)}},
    {NAMED(rt_sigtimedwait), 4, waits, {in(one<KernelMask>(0)), one<siginfo_t>(1)}},
    {NAMED(rt_sigsuspend), 2, waits, {in(one<KernelMask>(0))}},
    {NAMED(rt_sigqueueinfo), 3, immediate, {fields(2)}},
    {NAMED(rt_tgsigqueueinfo), 4, immediate, {fields(3)}},
    {NAMED(sigaltstack), 2, immediate, {fields(0), one<stack_t>(1)}},
    {NAMED(signalfd), 3, immediate, {in(one<KernelMask>(1))}},
    {NAMED(signalfd4), 4, immediate, {in(one<KernelMask>(1))}},
    {NAMED(kill), 2},
    {NAMED(tkill), 2},
    {NAMED(tgkill), 3},
    {NAMED(pidfd_open), 2},
    {NAMED(pidfd_send_signal), 4},

    // Memory
    {NAMED(mmap), 6, memory},
    {NAMED(munmap), 2, memory},
    {NAMED(mremap), 4, memory},
    {NAMED(mprotect), 3, memory},
    {NAMED(madvise), 3, memory},
    {NAMED(brk), 1, memory},
    {NAMED(msync), 3},
    {NAMED(mincore), 3, immediate, {by_request}},
    {NAMED(mlock), 2},
    {NAMED(mlock2), 3},
    {NAMED(munlock), 2},
    {NAMED(mlockall), 1},
    {NAMED(munlockall), 0},
    {NAMED(membarrier), 2},
    {NAMED(mbind), 6, immediate, {fields(3)}},
    {NAMED(set_mempolicy), 3, immediate, {fields(1)}},
    {NAMED(get_mempolicy), 5, immediate, {by_request}},

    // Processes and threads
    {NAMED(clone), 2, clone, {by_request}},
    {NAMED(clone3), 2, clone, {bytes(0, 1), by_request}},
    {NAMED(fork), 0, clone},
    {NAMED(vfork), 0, clone},
    {NAMED(execve), 3, exec, {text(0), texts(1), texts(2)}},
    {NAMED(execveat), 5, exec, {text(1), texts(2), texts(3)}},
    {NAMED(exit), 1, exit},
    {NAMED(exit_group), 1, exit},
    {NAMED(wait4), 4, waits, {one<int>(1), one<rusage>(3)}},
    {NAMED(waitid), 5, waits, {one<siginfo_t>(2), one<rusage>(4)}},
    {NAMED(set_tid_address), 1},
    {NAMED(set_robust_list), 2},
    {NAMED(get_robust_list), 3, immediate, {one<Address>(1), one<std::size_t>(2)}},
    {NAMED(prctl), 1, immediate, {request, by_request}},
    {NAMED(arch_prctl), 1, immediate, {by_request}},
    {NAMED(personality), 1},
    {NAMED(unshare), 1},
    {NAMED(setns), 2},
    {NAMED(getpid), 0},
    {NAMED(getppid), 0},
    {NAMED(gettid), 0},
    {NAMED(getpgrp), 0},
    {NAMED(getpgid), 1},
    {NAMED(setpgid), 2},
    {NAMED(getsid), 1},
    {NAMED(setsid), 0},
    {NAMED(getuid), 0},
    {NAMED(geteuid), 0},
    {NAMED(getgid), 0},
    {NAMED(getegid), 0},
    {NAMED(getresuid), 3, immediate, {one<uid_t>(0), one<uid_t>(1), one<uid_t>(2)}},
    {NAMED(getresgid), 3, immediate, {one<gid_t>(0), one<gid_t>(1), one<gid_t>(2)}},
    {NAMED(getgroups), 2, immediate, {result<gid_t>(1, 0)}},
    {NAMED(setuid), 1},
    {NAMED(setgid), 1},
    {NAMED(setreuid), 2},
    {NAMED(setregid), 2},
    {NAMED(setresuid), 3},
    {NAMED(setresgid), 3},
    {NAMED(setfsuid), 1},
    {NAMED(setfsgid), 1},
    {NAMED(setgroups), 2, immediate, {in(each<gid_t>(1, 0))}},
    {NAMED(capget), 2, immediate, {by_request}},
    {NAMED(capset), 2, immediate, {fields(1)}},

    // Limits and the machine
    {NAMED(uname), 1, immediate, {one<utsname>(0)}},
    {NAMED(sysinfo), 1, immediate, {one<struct sysinfo>(0)}},
    {NAMED(getrlimit), 2, immediate, {one<rlimit>(1)}},
    {NAMED(setrlimit), 2, immediate, {in(one<rlimit>(1))}},
    {NAMED(prlimit64), 4, immediate, {in(one<rlimit>(2)), one<rlimit>(3)}},
    {NAMED(getrusage), 2, immediate, {one<rusage>(1)}},
    {NAMED(getpriority), 2},
    {NAMED(setpriority), 3},
    {NAMED(ioprio_get), 2},
    {NAMED(ioprio_set), 3},
    {NAMED(getcpu), 2, immediate, {one<unsigned>(0), one<unsigned>(1)}},
    {NAMED(sched_getaffinity), 3, immediate, {result(2, 1)}},
    {NAMED(sched_setaffinity), 3, immediate, {bytes(2, 1)}},
    {NAMED(sched_getparam), 2, immediate, {one<int>(1)}},
    {NAMED(sched_setparam), 2, immediate, {in(one<int>(1))}},
    {NAMED(sched_getscheduler), 1},
    {NAMED(sched_setscheduler), 3, immediate, {in(one<int>(2))}},
    {NAMED(sched_get_priority_max), 1},
    {NAMED(sched_get_priority_min), 1},
    {NAMED(sched_rr_get_interval), 2, immediate, {one<timespec>(1)}},

    // See recorder/in_process/async_io.h
    {NAMED(io_setup), 2, immediate, {one<Address>(1)}},

    // The kernel would write to memory at times of its own choosing
    {NAMED(rseq), 4, refused},
    {NAMED(io_uring_setup), 2, refused},
    {NAMED(userfaultfd), 1, refused},
});

// Recordings of version 3 and earlier check none of the arguments of these.
constexpr auto later_table = std::to_array<SyscallInfo>({
    // Files, names and attributes
    {NAMED(fchmodat2), 4, immediate, {text(1)}},
    {NAMED(setxattrat), 6, immediate, {text(1), text(3), fields(4)}},
    {NAMED(getxattrat), 6, immediate, {text(1), text(3), by_request}},
    {NAMED(listxattrat), 5, immediate, {text(1), result(3, 4)}},
    {NAMED(removexattrat), 4, immediate, {text(1), text(3)}},
    {NAMED(file_getattr), 5, immediate, {text(1), each<char>(2, 3)}},
    {NAMED(file_setattr), 5, immediate, {text(1), bytes(2, 3)}},
    {NAMED(cachestat), 4, immediate, {in(one<Words<2>>(1)), one<Words<5>>(2)}},
    {NAMED(name_to_handle_at), 5, immediate, {text(1), by_request}},
    {NAMED(open_by_handle_at), 3, immediate, {fields(1)}},
    {NAMED(fanotify_init), 2},
    {NAMED(fanotify_mark), 5, immediate, {text(4)}},
    {NAMED(memfd_secret), 1},
    {NAMED(io_submit), 3},
    {NAMED(io_getevents), 4, waits, {result<Words<4>>(3, 2)}},
    {NAMED(io_pgetevents), 4, waits, {result<Words<4>>(3, 2)}},
    {NAMED(io_cancel), 3},
    {NAMED(io_destroy), 1, waits},

    // Mounts and namespaces
    {NAMED(fsopen), 2, immediate, {text(0)}},
    {NAMED(fsconfig), 5, immediate, {text(2), fields(3)}},
    {NAMED(fsmount), 3},
    {NAMED(fspick), 3, immediate, {text(1)}},
    {NAMED(open_tree), 3, immediate, {text(1)}},
    {NAMED(open_tree_attr), 5, immediate, {text(1), bytes(3, 4)}},
    {NAMED(move_mount), 5, immediate, {text(1), text(3)}},
    {NAMED(mount_setattr), 5, immediate, {text(1), bytes(3, 4)}},
    {NAMED(pivot_root), 2, immediate, {text(0), text(1)}},
    {NAMED(statmount), 4, immediate, {fields(0), by_request}},
    {NAMED(listmount), 4, immediate, {fields(0), result<std::uint64_t>(1, 2)}},
    {NAMED(listns), 4, immediate, {fields(0), result<std::uint64_t>(1, 2)}},
    {NAMED(swapon), 2, immediate, {text(0)}},
    {NAMED(swapoff), 1, immediate, {text(0)}},

    // Memory
    {NAMED(migrate_pages), 4},
    {NAMED(move_pages), 6, immediate, {in(each<Address>(2, 1)), in(each<int>(3, 1)), each<int>(4, 1)}},
    {NAMED(set_mempolicy_home_node), 4},
    {NAMED(mseal), 3},
    {NAMED(process_vm_readv), 6, immediate, {in(each<iovec>(3, 4)), iovecs(1, 2)}},
    {NAMED(process_vm_writev), 6, immediate, {in(each<iovec>(3, 4)), by_request}},
    {NAMED(process_mrelease), 2},
    // Protection keys live in a register that an ordinary instruction changes.
    {NAMED(pkey_alloc), 2, refused},
    {NAMED(pkey_free), 1},

    // Processes and their sandboxes
    {NAMED(sched_getattr), 4, immediate, {each<char>(1, 2)}},
    {NAMED(sched_setattr), 3, immediate, {in(one<Words<6>>(1))}},
    {NAMED(kcmp), 3},
    {NAMED(pidfd_getfd), 3},
    {NAMED(ptrace), 2, immediate, {by_request}},
    {NAMED(keyctl), 1, immediate, {by_request}},
    {NAMED(rseq_slice_yield), 0},
    {NAMED(seccomp), 3, immediate, {request, by_request}},
    {NAMED(landlock_create_ruleset), 3, immediate, {bytes(0, 1)}},
    {NAMED(landlock_add_rule), 4, immediate, {in(one<std::array<std::uint32_t, 3>>(2))}},
    {NAMED(landlock_restrict_self), 2},
    {NAMED(lsm_get_self_attr), 4, immediate, {socket_address(1, 2)}},
    {NAMED(lsm_set_self_attr), 4, immediate, {bytes(1, 2)}},
    {NAMED(lsm_list_modules), 3, immediate, {socket_address(0, 1)}},
    {NAMED(add_key), 5, immediate, {text(0), text(1), bytes(2, 3)}},
    {NAMED(request_key), 4, waits, {text(0), text(1), text(2)}},

    // Between threads and processes
    {NAMED(futex_wait), 6, waits},
    {NAMED(futex_waitv), 5, waits, {in(each<Words<3>>(0, 1))}},
    {NAMED(futex_wake), 4},
    {NAMED(futex_requeue), 4, immediate, {in(one<Words<6>>(0))}},
    {NAMED(semget), 3},
    {NAMED(semop), 3, waits, {in(each<sembuf>(1, 2))}},
    {NAMED(semtimedop), 4, waits, {in(each<sembuf>(1, 2))}},
    {NAMED(semctl), 3, immediate, {request, by_request}},
    {NAMED(msgget), 2},
    {NAMED(msgsnd), 4, waits, {fields(1)}},
    {NAMED(msgrcv), 5, waits, {by_request}},
    {NAMED(msgctl), 2, immediate, {by_request}},
    {NAMED(shmget), 3},
    {NAMED(shmat), 3, memory},
    {NAMED(shmdt), 1, memory},
    {NAMED(shmctl), 2, immediate, {by_request}},
    {NAMED(mq_open), 2, immediate, {text(0)}},
    {NAMED(mq_unlink), 1, immediate, {text(0)}},
    {NAMED(mq_timedsend), 5, waits, {bytes(1, 2)}},
    {NAMED(mq_timedreceive), 5, waits, {result(1, 2), one<unsigned>(3)}},
    {NAMED(mq_getsetattr), 3, immediate, {in(one<long>(1)), one<mq_attr>(2)}},

    // The machine
    {NAMED(adjtimex), 1, immediate, {one<timex>(0)}},
    {NAMED(clock_adjtime), 2, immediate, {one<timex>(1)}},
    {NAMED(clock_settime), 2, immediate, {in(one<timespec>(1))}},
    {NAMED(settimeofday), 2, immediate, {in(one<timeval>(0)), in(one<struct timezone>(1))}},
    {NAMED(sethostname), 2, immediate, {bytes(0, 1)}},
    {NAMED(setdomainname), 2, immediate, {bytes(0, 1)}},
    {NAMED(syslog), 1, waits, {by_request}},
    {NAMED(acct), 1, immediate, {text(0)}},
    {NAMED(vhangup), 0},
    {NAMED(sysfs), 1, immediate, {by_request}},
    // Its ring is a mapping that cannot be recorded, but its counts are read.
    {NAMED(perf_event_open), 5},
    {NAMED(reboot), 3},
    {NAMED(init_module), 3, immediate, {bytes(0, 1), text(2)}},
    {NAMED(finit_module), 3, immediate, {text(1)}},
    {NAMED(delete_module), 2, immediate, {text(0)}},

    // A replay stops where one of these has succeeded. Linux has dropped the calls that are missing.
    {NAMED(bpf), 0, waits, {unknown}},
    {NAMED(get_thread_area), 0, waits, {unknown}},
    {NAMED(io_uring_enter), 0, waits, {unknown}},
    {NAMED(io_uring_register), 0, waits, {unknown}},
    {NAMED(ioperm), 0, waits, {unknown}},
    {NAMED(iopl), 0, waits, {unknown}},
    {NAMED(kexec_file_load), 0, waits, {unknown}},
    {NAMED(kexec_load), 0, waits, {unknown}},
    {NAMED(map_shadow_stack), 0, waits, {unknown}},
    {NAMED(modify_ldt), 0, waits, {unknown}},
    {NAMED(mq_notify), 0, waits, {unknown}},
    {NAMED(pkey_mprotect), 0, waits, {unknown}},
    {NAMED(process_madvise), 0, waits, {unknown}},
    {NAMED(quotactl), 0, waits, {unknown}},
    {NAMED(quotactl_fd), 0, waits, {unknown}},
    {NAMED(remap_file_pages), 0, waits, {unknown}},
    {NAMED(restart_syscall), 0, waits, {unknown}},
    {NAMED(rt_sigreturn), 0, waits, {unknown}},
    {NAMED(set_thread_area), 0, waits, {unknown}},
    {NAMED(uprobe), 0, waits, {unknown}},
    {NAMED(uretprobe), 0, waits, {unknown}},
    {NAMED(uselib), 0, waits, {unknown}},
    {NAMED(ustat), 0, waits, {unknown}},
    {NAMED(vmsplice), 0, waits, {unknown}},
});

#undef NAMED

constexpr auto by_number = [] {
  std::array<const SyscallInfo*, 512> index{};
  for (const SyscallInfo& info : table) index[static_cast<std::size_t>(info.number)] = &info;
  for (const SyscallInfo& info : later_table) index[static_cast<std::size_t>(info.number)] = &info;
  return index;
}();

}  // namespace

const SyscallInfo* find_syscall(long number) {
  const auto index = static_cast<std::size_t>(number);
  return index < by_number.size() ? by_number[index] : nullptr;
}

bool has_arguments_in_version_3(const SyscallInfo& info) {
  return address_of(&info) - address_of(table.data()) < sizeof table;
}

}  // namespace retread
