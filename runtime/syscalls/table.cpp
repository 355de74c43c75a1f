#include "runtime/syscalls/table.h"

#include <mqueue.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <sys/utsname.h>

#include <ctime>

namespace retread {
namespace {

using enum Handling;
using Shape = Buffer::Shape;
using DescriptorPair = std::array<int, 2>;
using KernelSigaction = std::array<std::uint64_t, 4>;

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

#define NAMED(name) SYS_##name, #name

constexpr auto table = std::to_array<SyscallInfo>({
    // Files
    {NAMED(read), 3, reads, {result(1, 2)}},
    {NAMED(pread64), 4, reads, {result(1, 2)}},
    {NAMED(readv), 3, reads, {iovecs(1, 2)}},
    {NAMED(preadv), 4, reads, {iovecs(1, 2)}},
    {NAMED(preadv2), 4, reads, {iovecs(1, 2)}},
    {NAMED(write), 3, writes, {}, result(1, 2)},
    {NAMED(pwrite64), 4, writes, {}, result(1, 2)},
    {NAMED(writev), 3, writes, {}, iovecs(1, 2)},
    {NAMED(pwritev), 4, writes, {}, iovecs(1, 2)},
    {NAMED(pwritev2), 4, writes, {}, iovecs(1, 2)},
    {NAMED(sendfile), 4, waits, {one<off_t>(2)}},
    {NAMED(splice), 6, waits, {one<off_t>(1), one<off_t>(3)}},
    {NAMED(copy_file_range), 6, immediate, {one<off_t>(1), one<off_t>(3)}},
    {NAMED(tee), 4, waits},
    {NAMED(open), 2, opens},
    {NAMED(openat), 3, opens},
    {NAMED(openat2), 4, opens},
    {NAMED(creat), 2},
    {NAMED(close), 1},
    {NAMED(close_range), 3},
    {NAMED(dup), 1},
    {NAMED(dup2), 2},
    {NAMED(dup3), 3},
    {NAMED(pipe), 1, immediate, {one<DescriptorPair>(0)}},
    {NAMED(pipe2), 2, immediate, {one<DescriptorPair>(0)}},
    {NAMED(lseek), 3},
    {NAMED(ioctl), 2, immediate, {by_request}},
    {NAMED(fcntl), 2, immediate, {by_request}},
    {NAMED(flock), 2, waits},
    {NAMED(fsync), 1},
    {NAMED(fdatasync), 1},
    {NAMED(sync), 0},
    {NAMED(syncfs), 1},
    {NAMED(sync_file_range), 4},
    {NAMED(fadvise64), 4},
    {NAMED(readahead), 3},
    {NAMED(fallocate), 4},
    {NAMED(truncate), 2},
    {NAMED(ftruncate), 2},
    {NAMED(memfd_create), 2},

    // Names and attributes
    {NAMED(stat), 2, immediate, {one<struct stat>(1)}},
    {NAMED(fstat), 2, immediate, {one<struct stat>(1)}},
    {NAMED(lstat), 2, immediate, {one<struct stat>(1)}},
    {NAMED(newfstatat), 4, immediate, {one<struct stat>(2)}},
    {NAMED(statx), 5, immediate, {one<struct statx>(4)}},
    {NAMED(statfs), 2, immediate, {one<struct statfs>(1)}},
    {NAMED(fstatfs), 2, immediate, {one<struct statfs>(1)}},
    {NAMED(getdents), 3, immediate, {result(1, 2)}},
    {NAMED(getdents64), 3, immediate, {result(1, 2)}},
    {NAMED(getcwd), 2, immediate, {result(0, 1)}},
    {NAMED(readlink), 3, immediate, {result(1, 2)}},
    {NAMED(readlinkat), 4, immediate, {result(2, 3)}},
    {NAMED(getxattr), 4, immediate, {result(2, 3)}},
    {NAMED(lgetxattr), 4, immediate, {result(2, 3)}},
    {NAMED(fgetxattr), 4, immediate, {result(2, 3)}},
    {NAMED(listxattr), 3, immediate, {result(1, 2)}},
    {NAMED(llistxattr), 3, immediate, {result(1, 2)}},
    {NAMED(flistxattr), 3, immediate, {result(1, 2)}},
    {NAMED(setxattr), 5},
    {NAMED(lsetxattr), 5},
    {NAMED(fsetxattr), 5},
    {NAMED(removexattr), 2},
    {NAMED(lremovexattr), 2},
    {NAMED(fremovexattr), 2},
    {NAMED(access), 2},
    {NAMED(faccessat), 3},
    {NAMED(faccessat2), 4},
    {NAMED(chdir), 1},
    {NAMED(fchdir), 1},
    {NAMED(chroot), 1},
    {NAMED(mkdir), 2},
    {NAMED(mkdirat), 3},
    {NAMED(mknod), 3},
    {NAMED(mknodat), 4},
    {NAMED(rmdir), 1},
    {NAMED(unlink), 1},
    {NAMED(unlinkat), 3},
    {NAMED(rename), 2},
    {NAMED(renameat), 4},
    {NAMED(renameat2), 5},
    {NAMED(link), 2},
    {NAMED(linkat), 5},
    {NAMED(symlink), 2},
    {NAMED(symlinkat), 3},
    {NAMED(chmod), 2},
    {NAMED(fchmod), 2},
    {NAMED(fchmodat), 3},
    {NAMED(chown), 3},
    {NAMED(fchown), 3},
    {NAMED(lchown), 3},
    {NAMED(fchownat), 5},
    {NAMED(utime), 2},
    {NAMED(utimes), 2},
    {NAMED(futimesat), 3},
    {NAMED(utimensat), 4},
    {NAMED(umask), 1},
    {NAMED(mount), 5},
    {NAMED(umount2), 2},
    {NAMED(inotify_init), 0},
    {NAMED(inotify_init1), 1},
    {NAMED(inotify_add_watch), 3},
    {NAMED(inotify_rm_watch), 2},

    // Sockets
    {NAMED(socket), 3},
    {NAMED(socketpair), 4, immediate, {one<DescriptorPair>(3)}},
    {NAMED(bind), 3},
    {NAMED(listen), 2},
    {NAMED(connect), 3, waits},
    {NAMED(shutdown), 2},
    {NAMED(accept), 3, reads, {socket_address(1, 2)}},
    {NAMED(accept4), 4, reads, {socket_address(1, 2)}},
    {NAMED(getsockname), 3, immediate, {socket_address(1, 2)}},
    {NAMED(getpeername), 3, immediate, {socket_address(1, 2)}},
    {NAMED(getsockopt), 5, immediate, {socket_address(3, 4)}},
    {NAMED(setsockopt), 5},
    {NAMED(recvfrom), 6, reads, {result(1, 2), socket_address(4, 5)}},
    {NAMED(recvmsg), 3, reads, {message}},
    {NAMED(recvmmsg), 5, waits, {messages, one<timespec>(4)}},
    {NAMED(sendto), 6, writes, {}, result(1, 2)},
    {NAMED(sendmsg), 3, writes, {}, message},
    {NAMED(sendmmsg), 4, writes, {by_request}},

    // Waiting
    {NAMED(poll), 3, waits, {each<pollfd>(0, 1)}},
    {NAMED(ppoll), 4, waits, {each<pollfd>(0, 1), one<timespec>(2)}},
    {NAMED(select), 5, waits, {descriptor_set(1), descriptor_set(2), descriptor_set(3), one<timeval>(4)}},
    {NAMED(pselect6), 5, waits, {descriptor_set(1), descriptor_set(2), descriptor_set(3), one<timespec>(4)}},
    {NAMED(epoll_create), 1},
    {NAMED(epoll_create1), 1},
    {NAMED(epoll_ctl), 3},
    {NAMED(epoll_wait), 4, reads, {result<epoll_event>(1, 2)}},
    {NAMED(epoll_pwait), 4, reads, {result<epoll_event>(1, 2)}},
    {NAMED(epoll_pwait2), 4, reads, {result<epoll_event>(1, 2)}},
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
    {NAMED(setitimer), 3, immediate, {one<itimerval>(2)}},
    {NAMED(timer_create), 3, immediate, {one<int>(2)}},
    {NAMED(timer_settime), 4, immediate, {one<itimerspec>(3)}},
    {NAMED(timer_gettime), 2, immediate, {one<itimerspec>(1)}},
    {NAMED(timer_getoverrun), 1},
    {NAMED(timer_delete), 1},
    {NAMED(timerfd_create), 2},
    {NAMED(timerfd_settime), 4, immediate, {one<itimerspec>(3)}},
    {NAMED(timerfd_gettime), 2, immediate, {one<itimerspec>(1)}},
    {NAMED(getrandom), 3, immediate, {result(0, 1)}},

    // Signals
    {NAMED(rt_sigaction), 4, immediate, {one<KernelSigaction>(2)}},
    {NAMED(rt_sigprocmask), 4, immediate, {one<std::uint64_t>(2)}},
    {NAMED(rt_sigpending), 2, immediate, {one<std::uint64_t>(0)}},
    {NAMED(rt_sigtimedwait), 4, waits, {one<siginfo_t>(1)}},
    {NAMED(rt_sigsuspend), 2, waits},
    {NAMED(rt_sigqueueinfo), 3},
    {NAMED(rt_tgsigqueueinfo), 4},
    {NAMED(sigaltstack), 2, immediate, {one<stack_t>(1)}},
    {NAMED(signalfd), 3},
    {NAMED(signalfd4), 4},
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
    {NAMED(mbind), 6},
    {NAMED(set_mempolicy), 3},
    {NAMED(get_mempolicy), 5, immediate, {by_request}},

    // Processes and threads
    {NAMED(clone), 2, clone, {by_request}},
    {NAMED(clone3), 2, clone, {by_request}},
    {NAMED(fork), 0, clone},
    {NAMED(vfork), 0, clone},
    {NAMED(execve), 3, exec},
    {NAMED(execveat), 5, exec},
    {NAMED(exit), 1, exit},
    {NAMED(exit_group), 1, exit},
    {NAMED(wait4), 4, waits, {one<int>(1), one<rusage>(3)}},
    {NAMED(waitid), 5, waits, {one<siginfo_t>(2), one<rusage>(4)}},
    {NAMED(set_tid_address), 1},
    {NAMED(set_robust_list), 2},
    {NAMED(get_robust_list), 3, immediate, {one<Address>(1), one<std::size_t>(2)}},
    {NAMED(prctl), 1, immediate, {by_request}},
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
    {NAMED(setgroups), 2},
    {NAMED(capget), 2, immediate, {by_request}},
    {NAMED(capset), 2},

    // Limits and the machine
    {NAMED(uname), 1, immediate, {one<utsname>(0)}},
    {NAMED(sysinfo), 1, immediate, {one<struct sysinfo>(0)}},
    {NAMED(getrlimit), 2, immediate, {one<rlimit>(1)}},
    {NAMED(setrlimit), 2},
    {NAMED(prlimit64), 4, immediate, {one<rlimit>(3)}},
    {NAMED(getrusage), 2, immediate, {one<rusage>(1)}},
    {NAMED(getpriority), 2},
    {NAMED(setpriority), 3},
    {NAMED(ioprio_get), 2},
    {NAMED(ioprio_set), 3},
    {NAMED(getcpu), 2, immediate, {one<unsigned>(0), one<unsigned>(1)}},
    {NAMED(sched_getaffinity), 3, immediate, {result(2, 1)}},
    {NAMED(sched_setaffinity), 3},
    {NAMED(sched_getparam), 2, immediate, {one<int>(1)}},
    {NAMED(sched_setparam), 2},
    {NAMED(sched_getscheduler), 1},
    {NAMED(sched_setscheduler), 3},
    {NAMED(sched_get_priority_max), 1},
    {NAMED(sched_get_priority_min), 1},
    {NAMED(sched_rr_get_interval), 2, immediate, {one<timespec>(1)}},

    // A call that the table lacks has none of its arguments checked. These must go on matching the recordings
    // that hold them so, and therefore count none.
    {NAMED(sched_getattr), 0, immediate, {each<char>(1, 2)}},
    {NAMED(sched_setattr), 0},
    {NAMED(adjtimex), 0, immediate, {one<timex>(0)}},
    {NAMED(clock_adjtime), 0, immediate, {one<timex>(1)}},
    {NAMED(name_to_handle_at), 0, immediate, {by_request}},
    {NAMED(open_by_handle_at), 0},
    {NAMED(migrate_pages), 0},
    {NAMED(move_pages), 0, immediate, {each<int>(4, 1)}},
    {NAMED(process_vm_readv), 0, immediate, {iovecs(1, 2)}},
    {NAMED(seccomp), 0, immediate, {by_request}},
    {NAMED(landlock_create_ruleset), 0},
    {NAMED(landlock_add_rule), 0},
    {NAMED(landlock_restrict_self), 0},
    {NAMED(semget), 0},
    {NAMED(semop), 0, waits},
    {NAMED(semtimedop), 0, waits},
    {NAMED(semctl), 0, immediate, {by_request}},
    {NAMED(msgget), 0},
    {NAMED(msgsnd), 0, waits},
    {NAMED(msgrcv), 0, waits, {by_request}},
    {NAMED(msgctl), 0, immediate, {by_request}},
    {NAMED(mq_open), 0},
    {NAMED(mq_unlink), 0},
    {NAMED(mq_timedsend), 0, waits},
    {NAMED(mq_timedreceive), 0, waits, {result(1, 2), one<unsigned>(3)}},
    {NAMED(mq_getsetattr), 0, immediate, {one<mq_attr>(2)}},
    // Protection keys live in a register that an ordinary instruction changes.
    {NAMED(pkey_alloc), 0, refused},

    // The kernel would write to memory at times of its own choosing
    {NAMED(rseq), 4, refused},
    {NAMED(io_setup), 2, refused},
    {NAMED(io_uring_setup), 2, refused},
    {NAMED(userfaultfd), 1, refused},
});

#undef NAMED

constexpr auto by_number = [] {
  std::array<const SyscallInfo*, 512> index{};
  for (const SyscallInfo& info : table) index[static_cast<std::size_t>(info.number)] = &info;
  return index;
}();

}  // namespace

const SyscallInfo* find_syscall(long number) {
  const auto index = static_cast<std::size_t>(number);
  return index < by_number.size() ? by_number[index] : nullptr;
}

}  // namespace retread
