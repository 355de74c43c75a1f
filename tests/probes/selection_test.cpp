// Which instructions of programs/idioms.cpp get probes, however it was compiled.
#include <gtest/gtest.h>

#include "tests/probes/scanned_file.h"
#include "tests/probes/test_session.h"
#include "tests/support/run.h"

namespace retread::test {
namespace {

using enum ProbeKind;

class Idioms : public testing::TestWithParam<std::string> {
 protected:
  ScannedFile file{test_program("probes_idioms_" + GetParam() + ".so"), dense};
};

TEST_P(Idioms, PlainAccessesToAnAtomicGlobalAreOrderedInEveryFunction) {
  EXPECT_EQ(file.count("add_to_counter", ordered), 1);
  EXPECT_EQ(file.count("load_counter", ordered_load), 1);
  EXPECT_EQ(file.count("store_counter", ordered), 1);
}

TEST_P(Idioms, AnAtomicGlobalIsFollowedThroughTheGlobalOffsetTable) {
  EXPECT_EQ(file.count("load_exported_counter", ordered_load), 1);
}

TEST_P(Idioms, AnOrdinaryGlobalIsWatchedButNotOrdered) {
  EXPECT_EQ(file.count("load_ordinary", access), 1);
  EXPECT_EQ(file.count("store_ordinary", access), 1);
}

TEST_P(Idioms, AFenceIsNoAccess) {
  EXPECT_EQ(file.count("fence", ordered), 0);
  EXPECT_EQ(file.count("fence", access), 0);
}

TEST_P(Idioms, TheLoadBeforeACompareAndSwapIsOrderedButNotItsNeighbour) {
  EXPECT_EQ(file.count("compare_and_swap_loop", ordered_load), 1);
}

TEST_P(Idioms, AWiderLoadThatOverlapsAnAtomicIsOrdered) {
  EXPECT_EQ(file.count("release_checking_both_counts", ordered_load), 1);
}

TEST_P(Idioms, WhatIsTestedBeforeAndAfterALockIsOrderedButNotItsNeighbour) {
  EXPECT_EQ(file.count("advance_if_behind", ordered_load), 2);
}

TEST_P(Idioms, TheLoadOfAFutexWordIsOrdered) { EXPECT_EQ(file.count("wait_on_futex", ordered_load), 1); }

TEST_P(Idioms, TheCheckOfAStaticsGuardIsOrdered) {
  EXPECT_EQ(file.count("use_local_static", ordered_load), 1);
}

TEST_P(Idioms, TheLoadThatDecidesAPollingLoopIsOrdered) {
  EXPECT_GE(file.count("spin", ordered_load), 1);
  EXPECT_EQ(file.count("spin", access), 0);
  EXPECT_GE(file.count("poll_with_sleep", ordered_load), 1);
  EXPECT_EQ(file.count("poll_with_sleep", access), 1) << "the delay";
}

TEST_P(Idioms, TheStoreToAPolledGlobalIsOrdered) {
  EXPECT_GE(file.count("wait_until_ready", ordered_load), 1);
  EXPECT_EQ(file.count("announce_ready", ordered), 1);
}

TEST_P(Idioms, ALoopThatMakesProgressIsNotPolling) {
  EXPECT_EQ(file.count("sum", ordered_load), 0);
  EXPECT_EQ(file.count("search_until_stopped", ordered_load), 0);
  EXPECT_EQ(file.count("last_link", ordered_load), 0);
}

TEST_P(Idioms, LocalsAreWatchedOnlyIfTheirAddressEscapes) {
  EXPECT_EQ(file.count("use_private_locals", access), 0);
  EXPECT_GE(file.count("use_escaping_local", access), 2);
}

TEST_P(Idioms, ThreadLocalsAndConstantsAreNotWatched) {
  EXPECT_EQ(file.count("use_constant", access), 0);
  const std::string library = test_program("probes_idioms_" + GetParam() + ".so");
  if (run({"objdump", "--disassemble=use_thread_local", library}).out.find("%fs:0x0,") != std::string::npos)
    GTEST_SKIP() << "this compiler reaches a thread-local variable through an ordinary pointer";
  EXPECT_EQ(file.count("use_thread_local", access), 0);
}

TEST_P(Idioms, ACallToMemcpyIsOneRange) {
  EXPECT_EQ(file.count("copy", range), 1);
  EXPECT_EQ(std::ranges::count(file.image().probes, range, &Probe::kind), 1) << "the linkage table has none";
}

INSTANTIATE_TEST_SUITE_P(Builds, Idioms, testing::Values(PROBES_BUILDS),
                         [](const auto& build) { return build.param; });

}  // namespace
}  // namespace retread::test
