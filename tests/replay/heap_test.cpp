// The heap of a parallel recording.
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

TEST(Heap, ReusesWhatAnotherSizeHasLeft) {
  const Words command{test_program("heap_use"), "phases"};
  const RoundTrip trip(command);
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_LE(std::stod(trip.recorded().out), 1.25 * std::stod(run(command).out));
  EXPECT_TRUE(trip.replays());
}

TEST(Heap, GivesFreedMemoryBack) {
  const RoundTrip trip({test_program("heap_use"), "one_phase"});
  ASSERT_TRUE(trip.ran_quietly());
  constexpr long used_kibibytes = 60 << 10;
  EXPECT_LE(std::stol(trip.recorded().out), used_kibibytes / 10);
}

TEST(Heap, KeepsContentsAndRepeatsItsAddressesWhenThreadsShareBlocks) {
  for (int attempt = 0; attempt < repetitions(1, 20); ++attempt) {
    const RoundTrip trip({test_program("heap_use"), "mixed"});
    ASSERT_TRUE(trip.ran_quietly());
    const Outcome replayed = run_retread({"replay", "--search-limit", "0", trip.recording()});
    ASSERT_EQ(replayed.status, 0) << replayed;
    ASSERT_EQ(replayed.out, trip.recorded().out);
  }
}

TEST(Heap, ZeroesWhatItCouldNotGiveBack) {
  const RoundTrip trip({test_program("heap_use"), "locked"});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
