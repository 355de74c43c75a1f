// Threads that take turns while they are recorded.
#include <gmock/gmock.h>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

void expect_replay_without_search(const RoundTrip& trip) {
  ASSERT_EQ(trip.recorded().status, 0) << trip.recorded();
  const Outcome replayed = run_retread({"replay", "--search-limit", "0", trip.recording()});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, trip.recorded().out);
}

TEST(TakingTurns, IsChosenForAProgramThatCompilesCode) {
  const RoundTrip trip({test_program("made_code"), "compiled"});
  EXPECT_THAT(trip.recorded().err, HasSubstr("its threads take turns"));
  expect_replay_without_search(trip);
}

// The program's stacks are executable too.
TEST(TakingTurns, IsNotChosenForATrampoline) {
  EXPECT_TRUE(RoundTrip({test_program("made_code"), "trampoline"}).ran_quietly());
}

TEST(TakingTurns, CanBeTurnedOff) {
  EXPECT_TRUE(RoundTrip({test_program("made_code"), "compiled"}, {}, {"--turns", "never"}).ran_quietly());
  EXPECT_TRUE(
      RoundTrip({test_program("sharing"), "anonymous", "fence"}, {}, {"--turns", "never"}).ran_quietly());
}

TEST(TakingTurns, OnRequestReplaysDataRaces) {
  expect_replay_without_search(RoundTrip({test_program("made_code"), "racy"}, {}, {"--turns", "always"}));
  expect_replay_without_search(
      RoundTrip({test_program("sharing"), "anonymous", "race"}, {}, {"--turns", "always"}));
}

TEST(TakingTurns, RefusesAnUnknownChoice) {
  const TempFolder folder;
  const Outcome outcome = run_retread({"record", "-o", folder / "r", "--turns", "often", "--", "true"});
  EXPECT_EQ(outcome.status, 125);
  EXPECT_THAT(outcome.err, HasSubstr("auto, always or never"));
}

}  // namespace
}  // namespace retread::test
