// Runs rewritten instruction sequences, and checks both their results and what the hooks were told.
#include <gtest/gtest.h>
#include <unistd.h>

#include <csetjmp>
#include <csignal>

#include "runtime/probes/shortcuts.h"
#include "tests/probes/probed_library.h"

namespace retread::test {
namespace {

using Use = SparseSite::Use;

[[gnu::noinline]] Address own_return_address() { return address_of(__builtin_return_address(0)); }

class Dense : public testing::Test {
 protected:
  void SetUp() override { ASSERT_EQ(library.install({dense}), ""); }

  ProbedLibrary library;
  std::array<std::uint64_t, 4> words{10, 20, 30, 40};
};

TEST(Shortcut, TakesItsOwnAddressesUntilTheLastStepOrItsClosing) {
  ProbedLibrary library;
  ASSERT_EQ(library.install({with_shortcuts}), "");
  std::array<std::uint64_t, 5> words{10, 20, 30, 40, 50};
  const auto calls_hook = [&](long index) {
    EXPECT_EQ(library.call("load_indexed", words.data(), index - 1), words.at(index));
    return trace.size == 1 && trace.calls[0].address == address_of(&words.at(index));
  };
  ASSERT_TRUE(calls_hook(2));
  std::int64_t steps_left = 3;
  open_shortcut(*shortcut_of(*trace.calls[0].probe), address_of(&words[1]), 2 * sizeof words[0], steps_left);
  EXPECT_TRUE(calls_hook(0));
  EXPECT_TRUE(calls_hook(3));
  EXPECT_EQ(steps_left, 3);
  EXPECT_FALSE(calls_hook(1));
  EXPECT_FALSE(calls_hook(2));
  EXPECT_TRUE(calls_hook(2));
  EXPECT_EQ(steps_left, 1);
  steps_left = 3;
  close_shortcuts();
  EXPECT_TRUE(calls_hook(2));
}

TEST_F(Dense, ReportsTheAddressSizeAndSiteOfALoad) {
  EXPECT_EQ(library.call("load_indexed", words.data(), 1L), 30);
  ASSERT_EQ(traced_hooks(), "access");
  const Probe& probe = *trace.calls[0].probe;
  EXPECT_EQ(trace.calls[0].address, address_of(&words[2]));
  EXPECT_EQ(probe.size, 8);
  EXPECT_EQ(probe.flags & probe_writes, 0);
  EXPECT_EQ(library.module().base + probe.offset, library.address("load_indexed"));
  EXPECT_EQ(module_of(probe), &library.module());
}

TEST_F(Dense, ReportsAVectorStoreWithItsWholeSize) {
  library.call("store_vector", words.data());
  ASSERT_EQ(traced_hooks(), "access");
  EXPECT_EQ(trace.calls[0].probe->size, 16);
  EXPECT_NE(trace.calls[0].probe->flags & probe_writes, 0);
  EXPECT_EQ(words, (std::array<std::uint64_t, 4>{0, 0, 30, 40}));
}

TEST_F(Dense, KeepsLiveFlagsAcrossProbes) {
  EXPECT_EQ(library.call("flags_across_accesses", words.data(), 1L, 1L), 0);
  EXPECT_EQ(library.call("flags_across_accesses", words.data(), -1L, 2L), 1);
  EXPECT_EQ(library.call("flags_across_accesses", words.data(), INT64_MAX, 1L), 2);
  EXPECT_EQ(library.call("flags_across_accesses", words.data(), INT64_MIN, -1L), 3);
  EXPECT_EQ(traced_hooks(), "access load");
}

TEST_F(Dense, KeepsFlagsAcrossAnIndirectJump) {
  EXPECT_EQ(library.call("flags_across_jump", 1L, 2L), 1);
  EXPECT_EQ(library.call("flags_across_jump", 2L, 1L), 0);
  EXPECT_EQ(traced_hooks(), "access");
}

TEST_F(Dense, KeepsTheWholeRedZone) {
  EXPECT_EQ(library.call("red_zone_across_access", words.data(), -1L), UINT64_MAX);
  EXPECT_EQ(traced_hooks(), "access");
}

TEST_F(Dense, ReportsEachRoundOfALoopWithTheBodysExtent) {
  EXPECT_EQ(library.call("sum_with_loop_instruction", words.data(), 0L), 0);
  EXPECT_EQ(traced_hooks(), "");
  EXPECT_EQ(library.call("sum_with_loop_instruction", words.data(), 2L), 30);
  ASSERT_EQ(traced_hooks(), "loop access loop access");
  EXPECT_EQ(trace.calls[0].probe->extent, library.address("after_sum_loop") - library.address("sum_loop"));
}

TEST_F(Dense, ACallKeptInPlaceReturnsToTheOriginalAddress) {
  EXPECT_EQ(library.call("call_once", own_return_address), library.address("after_only_call"));
  ASSERT_EQ(traced_hooks(), "access call returned");
  EXPECT_EQ(trace.calls[1].address, trace.calls[2].address);
  EXPECT_EQ(trace.calls[1].address % 16, 0) << "the stack pointer at a call";
}

TEST_F(Dense, AnOverwrittenCallReturnsToTheOriginalAddress) {
  EXPECT_EQ(library.call("call_thrice", own_return_address), library.address("after_third_call"));
  EXPECT_EQ(traced_hooks(), "call returned call returned call returned");
}

TEST_F(Dense, ReportsAStringInstructionAsARange) {
  library.call("fill_bytes", words.data(), 9L);
  ASSERT_EQ(traced_hooks(), "full");
  EXPECT_EQ(trace.last_range.first.address, address_of(words.data()));
  EXPECT_EQ(trace.last_range.first.size, 9);
  EXPECT_EQ(words[1], 7);
}

TEST_F(Dense, ReportsAConditionalTailCallToMemcpyOnlyWhenTaken) {
  library.call("copy_if", &words[0], &words[3], 8L, 0);
  EXPECT_EQ(traced_hooks(), "");
  library.call("copy_if", &words[0], &words[3], 8L, 1);
  ASSERT_EQ(traced_hooks(), "full");
  EXPECT_EQ(trace.last_range.second.address, address_of(words.data()));
  EXPECT_EQ(words[0], 40);
}

TEST_F(Dense, MarksOrderedProbesAsWatched) {
  library.call("add_to_counter", 1L);
  ASSERT_EQ(traced_hooks(), "before after");
  EXPECT_EQ(trace.calls[0].probe->flags, probe_writes | probe_atomic | probe_watched);
}

TEST_F(Dense, LeavesAFunctionThatHoldsDataAloneAndCountsIt) {
  EXPECT_EQ(library.call("holds_data"), 42);
  EXPECT_EQ(traced_hooks(), "");
  EXPECT_EQ(library.module().coverage.skipped_functions, 1);
  EXPECT_EQ(library.module().coverage.missed_syscalls, 1);
}

TEST_F(Dense, TheStartOfAnInstructionsProbesIsExactAndTheirMiddleIsNot) {
  const Address original = library.address("load_indexed");
  const Address copy = copy_of(original);
  ASSERT_NE(copy, 0);
  EXPECT_TRUE(place_in_cache(copy).value().exact);
  EXPECT_EQ(place_in_cache(copy + 5).value().original, original);
  EXPECT_FALSE(place_in_cache(copy + 5).value().exact);
  EXPECT_EQ(copy_of(original + 1), 0);
  EXPECT_FALSE(place_in_cache(original));
}

sigjmp_buf after_fault;
mcontext_t fault_state;

TEST_F(Dense, AFaultSeesTheProgramsOwnRegistersAtAnExactPlace) {
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO | SA_RESETHAND;
  action.sa_sigaction = [](int, siginfo_t*, void* context) {
    fault_state = static_cast<ucontext_t*>(context)->uc_mcontext;
    siglongjmp(after_fault, 1);
  };
  sigaction(SIGSEGV, &action, nullptr);
  if (sigsetjmp(after_fault, 1) == 0) library.call("load_indexed", 64L, 3L);

  const CachePlace place = place_in_cache(fault_state.gregs[REG_RIP]).value();
  EXPECT_TRUE(place.exact);
  EXPECT_EQ(place.original, library.address("load_indexed"));
  EXPECT_EQ(fault_state.gregs[REG_RDI], 64);
  EXPECT_EQ(fault_state.gregs[REG_RSI], 3);
}

class Plain : public testing::Test {
 protected:
  void SetUp() override { ASSERT_EQ(library.install({plain}), ""); }

  ProbedLibrary library;
  std::uint64_t word = 0;
};

TEST_F(Plain, LeavesFunctionsWithoutProbesWhereTheyAre) {
  EXPECT_EQ(copy_of(library.address("load_indexed")), 0);
}

TEST_F(Plain, TheHookStandsInForASystemCall) {
  EXPECT_EQ(library.call("process_id"), getpid());
  ASSERT_EQ(traced_hooks(), "full");
  EXPECT_EQ(trace.calls[0].address, library.address("after_process_id_syscall"));
}

TEST_F(Plain, ReachesASystemCallBeyondTheUnwindInformation) {
  EXPECT_EQ(library.call("process_id_past_the_end"), getpid());
  ASSERT_EQ(traced_hooks(), "full");
  EXPECT_NE(copy_of(trace.calls[0].address), 0);
}

TEST_F(Plain, NamesTheDestinationOfRdrand) {
  library.call("random_in_r9");
  ASSERT_EQ(traced_hooks(), "full");
  EXPECT_EQ(trace.calls[0].probe->detail, 9);
  EXPECT_EQ(trace.calls[0].probe->size, 4);
}

TEST_F(Plain, AnOrderedLoadReadsWhatTheHookReturns) {
  library.call("add_to_counter", 5L);
  EXPECT_EQ(library.call("counter_equals", 5L), 1);
  trace.load_bias = 100;
  EXPECT_EQ(library.call("counter_equals", 5L), 0);
  EXPECT_EQ(library.call("counter_equals", 105L), 1);
}

TEST_F(Plain, GivesTheLinearAddressOfAThreadLocalOperand) {
  const Address address = library.call("exchange_in_thread_block", 0L);
  ASSERT_EQ(traced_hooks(), "before after before after");
  EXPECT_EQ(trace.calls[0].address, address);
}

TEST_F(Plain, OrdersAnInstructionWhoseLockPrefixIsBranchedOver) {
  library.call("add_skipping_lock", &word, 0);
  EXPECT_EQ(traced_hooks(), "before after");
  EXPECT_EQ(word, 1);
}

TEST_F(Plain, UncopiedCodeCanJumpIntoTheMiddleOfACopiedFunction) {
  ASSERT_EQ(copy_of(library.address("enter_neighbour")), 0);
  ASSERT_NE(copy_of(library.address("neighbour")), 0);
  EXPECT_EQ(library.call("enter_neighbour"), 105);
}

TEST_F(Plain, AJumpTableInUncopiedCodeCanLeadIntoACopiedFunction) {
  ASSERT_EQ(copy_of(library.address("switch_into_neighbour")), 0);
  EXPECT_EQ(library.call("switch_into_neighbour", 0L), 7);
  EXPECT_EQ(library.call("switch_into_neighbour", 1L), 2);
}

TEST_F(Plain, AnEntryWithoutRoomTrapsAndHasACopyToResumeAt) {
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO | SA_RESETHAND;
  action.sa_sigaction = [](int, siginfo_t*, void* context) {
    greg_t* registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
    registers[REG_RIP] = static_cast<greg_t>(copy_of(registers[REG_RIP]));
    ++registers[REG_RAX];
  };
  sigaction(SIGILL, &action, nullptr);
  EXPECT_EQ(library.call("enter_last_byte"), 101);
  EXPECT_GT(library.module().coverage.trapping_entries, 0);
}

TEST(SyscallsOnly, LeavesAtomicsAlone) {
  ProbedLibrary library;
  ASSERT_EQ(library.install({syscalls_only}), "");
  library.call("add_to_counter", 1L);
  EXPECT_EQ(traced_hooks(), "");
  library.call("process_id");
  EXPECT_EQ(traced_hooks(), "full");
}

TEST(Sparse, ProbesTheListedSitesAndNoOthers) {
  ProbedLibrary library;
  ASSERT_EQ(
      library.install({sparse,
                       {library.site("load_indexed", Use::access), library.site("load_indexed", Use::mark),
                        library.site("after_load_indexed", Use::mark)}}),
      "");
  std::array<std::uint64_t, 2> words{1, 2};
  EXPECT_EQ(library.call("load_indexed", words.data(), 0L), 2);
  EXPECT_EQ(traced_hooks(), "mark access done mark");
  library.call("store_vector", words.data());
  EXPECT_EQ(traced_hooks(), "");
}

TEST(Sparse, AMarkAtAReturnAddressRunsAfterTheCall) {
  ProbedLibrary library;
  ASSERT_EQ(library.install({sparse, {library.site("after_only_call", Use::mark)}}), "");
  EXPECT_EQ(library.call("call_once", own_return_address), library.address("after_only_call"));
  EXPECT_EQ(traced_hooks(), "mark");
}

TEST(Sparse, AListedAtomicIsWatchedRatherThanProbedTwice) {
  ProbedLibrary library;
  ASSERT_EQ(library.install({sparse, {library.site("add_to_counter", Use::access)}}), "");
  library.call("add_to_counter", 1L);
  ASSERT_EQ(traced_hooks(), "before after");
  EXPECT_NE(trace.calls[0].probe->flags & probe_watched, 0);
  library.call("counter_equals", 1L);
  ASSERT_EQ(traced_hooks(), "load");
  EXPECT_EQ(trace.calls[0].probe->flags & probe_watched, 0);
}

}  // namespace
}  // namespace retread::test
