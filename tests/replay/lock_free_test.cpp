#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class LockFree : public testing::TestWithParam<std::string> {};

TEST_P(LockFree, Replays) {
  for (const char* build : {"lock_free", "lock_free_unoptimised"}) {
    for (int attempt = 0; attempt < repetitions(2, 20); ++attempt) {
      const RoundTrip trip({test_program(build), GetParam()});
      ASSERT_TRUE(trip.ran_quietly()) << build;
      ASSERT_TRUE(trip.replays()) << build;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Each, LockFree,
                         testing::Values("compare_and_swap", "watched_counter", "spin_lock", "stop_flag",
                                         "polled_futures", "first_use", "barrier_and_semaphore",
                                         "detached_threads"),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace retread::test
