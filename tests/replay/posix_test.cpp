#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>
#include <set>

#include "runtime/syscalls/numbers.h"
#include "runtime/syscalls/table.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

struct PosixCase {
  const char* name;
  int status = 0;
};

class Posix : public testing::TestWithParam<PosixCase> {
 protected:
  static void check(const Words& record_options) {
    for (int attempt = 0; attempt < repetitions(1, 20); ++attempt) {
      const RoundTrip trip({test_program("posix"), GetParam().name}, {}, record_options);
      ASSERT_EQ(trip.recorded().status, GetParam().status) << trip.recorded();
      ASSERT_THAT(trip.recorded().err, testing::Not(testing::HasSubstr("retread")));
      ASSERT_TRUE(trip.replays());
    }
  }
};

TEST_P(Posix, Replays) { check({}); }
TEST_P(Posix, ReplaysInSerialMode) { check({"--serial"}); }
TEST_P(Posix, ReplaysInTurns) { check({"--turns", "always"}); }

TEST(NarrowAtomic, IsLoggedWithoutTheRestOfItsRegister) {
  const RoundTrip trip({test_program("posix"), "byte_in_a_full_register"});
  EXPECT_THAT(run_retread({"show", trip.recording(), "--numbered", "--thread", "2"}).out,
              testing::ContainsRegex(" atomic [^\n]* = 77\n"));
}

INSTANTIATE_TEST_SUITE_P(Each, Posix,
                         testing::ValuesIn<std::vector<PosixCase>>({{"signal_between_locks"},
                                                                    {"signal_in_a_busy_loop"},
                                                                    {"interrupted_waits"},
                                                                    {"fault_handler"},
                                                                    {"cancellation"},
                                                                    {"cancellation_of_busy_threads"},
                                                                    {"user_id_of_busy_threads"},
                                                                    {"exit_while_threads_run"},
                                                                    {"robust_mutex"},
                                                                    {"futex_bits"},
                                                                    {"c11_threads"},
                                                                    {"closed_descriptors"},
                                                                    {"opened_library"},
                                                                    {"spawned_programs"},
                                                                    {"sockets"},
                                                                    {"heap"},
                                                                    {"event_descriptors"},
                                                                    {"key_destructors"},
                                                                    {"refused_io_uring"},
                                                                    {"refused_protection_keys"},
                                                                    {"system_v_objects"},
                                                                    {"scheduling_attributes"},
                                                                    {"stack_overflow", 128 + SIGSEGV},
                                                                    {"double_free", 128 + SIGABRT},
                                                                    {"null_mutex", 128 + SIGSEGV}}),
                         [](const auto& test) { return test.param.name; });

class KernelCorner : public testing::TestWithParam<const char*> {};

TEST_P(KernelCorner, Replays) {
  const RoundTrip trip({test_program("kernel_corners"), GetParam()});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

INSTANTIATE_TEST_SUITE_P(Each, KernelCorner,
                         testing::Values("trapped_call", "signals_in_a_row", "program_by_descriptor",
                                         "size_of_an_address", "own_memory_as_a_file", "two_kinds_of_advice",
                                         "advice_over_a_gap", "raised_stack_limit", "other_exit_word",
                                         "asynchronous_reads", "changed_context",
                                         "own_memory_by_another_name", "nothing_of_retread",
                                         "descriptors_of_a_thread", "interface_requests",
                                         "own_memory_from_outside", "child_without_storage"),
                         [](const auto& test) { return test.param; });

class OptionalCall : public testing::TestWithParam<const char*> {};

TEST_P(OptionalCall, ReplaysInBothModes) {
  const Words command{test_program("optional_calls"), GetParam()};
  if (run(command).status == 77) GTEST_SKIP() << "this host lacks the calls for " << GetParam();
  for (const Words& mode : {Words{}, Words{"--serial"}}) {
    const RoundTrip trip(command, {}, mode);
    ASSERT_TRUE(trip.ran_quietly());
    EXPECT_TRUE(trip.replays());
  }
}

INSTANTIATE_TEST_SUITE_P(Each, OptionalCall,
                         testing::Values("message_queue", "clock_state", "file_handle", "page_placement",
                                         "own_memory", "landlock", "newer_file_calls", "attributes_at",
                                         "mount_list", "auxiliary_vector", "traced_child", "key_ring"),
                         [](const auto& test) { return test.param; });

TEST(ManyThreads, AreRecordedAndReplayed) {
  for (const char* name : {"thousand_threads_at_once", "threads_in_sequence"}) {
    const RunOptions patient{.timeout = std::chrono::minutes(10)};
    const RoundTrip trip({test_program("posix"), name}, patient);
    ASSERT_TRUE(trip.ran_quietly()) << name;
    EXPECT_TRUE(trip.replays(patient)) << name;
  }
}

TEST(CancellationPoint, CostsNoEventsButItsSystemCall) {
  const RoundTrip trip({test_program("posix"), "cancellation_of_busy_threads"});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_THAT(run_retread({"show", trip.recording(), "--thread", "2"}).out,
              testing::ContainsRegex("(read = 1\n[ 0-9]+syscall_entry +read\n[ 0-9]+syscall +){8}"));
}

TEST(UninitialisedMemory, ThatIsWrittenToAFileGetsAWarning) {
  const RoundTrip trip({test_program("posix"), "uninitialised_output"});
  ASSERT_TRUE(trip.ran_quietly());
  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, trip.recorded().out);
  EXPECT_THAT(replayed.err, testing::HasSubstr("taken for uninitialised memory"));
  EXPECT_EQ(run_retread({"replay", "--search-limit", "0", trip.recording()}).status, 125);
  EXPECT_EQ(run_retread({"replay", "--search-limit", "0", "--ignore-written-data", trip.recording()}).status,
            0);
}

TEST(Collector, FindsAWaitingThreadsPointersInItsStackOrContext) {
  const RoundTrip trip({test_program("stopped_world")});
  EXPECT_EQ(trip.recorded().status, 0) << trip.recorded();
  EXPECT_TRUE(trip.replays());
}

TEST(LoadersCache, IsRecordedOnce) {
  const std::uintmax_t size = std::filesystem::file_size("/etc/ld.so.cache");
  if (size <= 24 << 10) GTEST_SKIP() << "this host's is small enough to be part of each event";
  const RoundTrip trip({test_program("posix"), "repeated_dlopen"});
  EXPECT_TRUE(trip.replays());
  EXPECT_LT(std::filesystem::file_size(trip.recording() + "/events"), 100 * size);
}

TEST(SharedMemory, IsNamedInAWarning) {
  EXPECT_THAT(RoundTrip({test_program("posix"), "shared_file"}).recorded().err,
              testing::HasSubstr("is mapped as shared memory"));
}

TEST(UnknownSystemCall, IsNamedWhenRecordedAndWhenReplayed) {
  const RoundTrip trip({test_program("posix"), "unknown_system_call"});
  EXPECT_EQ(trip.recorded().status, 0);
  EXPECT_THAT(trip.recorded().err, testing::HasSubstr("cannot record system call vmsplice"));
  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.status, 125);
  EXPECT_THAT(replayed.err, testing::HasSubstr("system call vmsplice"));
}

TEST(UnknownRequest, IsNotTakenToWriteNothing) {
  for (const auto& [number, place] :
       {std::pair(SYS_prctl, 0), std::pair(SYS_arch_prctl, 0), std::pair(SYS_seccomp, 0),
        std::pair(SYS_fcntl, 1), std::pair(SYS_msgctl, 1), std::pair(SYS_shmctl, 1), std::pair(SYS_semctl, 2),
        std::pair(SYS_ptrace, 0), std::pair(SYS_keyctl, 0)}) {
    Syscall call{.number = number};
    call.arguments.at(place) = 0x7654'3210;
    std::vector<Span> written;
    EXPECT_FALSE(written_by_request(call, 0, written)) << find_syscall(number)->name;
  }
}

TEST(SystemCalls, AllHaveNamesButThoseThatLinuxHasDropped) {
  const std::set dropped{SYS__sysctl,        SYS_create_module, SYS_get_kernel_syms, SYS_query_module,
                         SYS_nfsservctl,     SYS_getpmsg,       SYS_putpmsg,         SYS_afs_syscall,
                         SYS_tuxcall,        SYS_security,      SYS_lookup_dcookie,  SYS_epoll_ctl_old,
                         SYS_epoll_wait_old, SYS_vserver};
  for (int number = 0; number <= SYS_rseq_slice_yield;
       number = number == SYS_uprobe ? SYS_pidfd_send_signal : number + 1)
    EXPECT_EQ(find_syscall(number) == nullptr, dropped.contains(number)) << number;
}

}  // namespace
}  // namespace retread::test
