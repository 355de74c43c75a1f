// Threads that take turns while they are recorded.
#include <gmock/gmock.h>

#include "tests/replay/gdb_session.h"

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

TEST(TakingTurns, IsChosenForAnInterpreterWhoseThreadsInterruptEachOther) {
  const RoundTrip trip({test_program("interpreter")});
  EXPECT_THAT(trip.recorded().err, HasSubstr("its threads take turns"));
  expect_replay_without_search(trip);
}

TEST(TakingTurns, IsChosenWhileThreadsQueueTheirFrames) {
  const RoundTrip trip({test_program("hidden_atomics"), "queue"});
  EXPECT_THAT(trip.recorded().err, HasSubstr("queue their stack frames"));
  expect_replay_without_search(trip);
}

TEST(TakingTurns, IsNotNeededForALibraryOfAtomicFunctions) {
  const RoundTrip trip({test_program("hidden_atomics"), "library"});
  EXPECT_TRUE(trip.ran_quietly());
  expect_replay_without_search(trip);
}

// With libc's threads, and with its own.
class GoProgram : public testing::TestWithParam<const char*> {};

TEST_P(GoProgram, Replays) {
  for (int attempt = 0; attempt < repetitions(1, 20); ++attempt) {
    const RoundTrip trip({test_program(GetParam())});
    EXPECT_THAT(trip.recorded().err, HasSubstr("has code in Go, so its threads take turns"));
    EXPECT_THAT(trip.recorded().out, HasSubstr("nil pointer dereference1\nchild\n<nil>\n<nil> user defined"));
    expect_replay_without_search(trip);
  }
}

TEST_P(GoProgram, IsNotClaimedToBeFreeOfRaces) {
  const RoundTrip trip({test_program(GetParam())});
  const Outcome analysed = run_retread({"analyze", trip.recording()});
  EXPECT_EQ(analysed.status, 125) << analysed;
  EXPECT_THAT(analysed.err, HasSubstr("is written in Go"));
}

TEST_P(GoProgram, CanBeDebuggedBackwards) {
  const RoundTrip trip({test_program(GetParam())});
  const std::string text = transcript(trip.recording(),
                                      "handle SIGSEGV SIGUSR1 nostop\nbreak main.survive\ncontinue\nbreak "
                                      "main.collect\nreverse-continue\nbt\ndelete\ncontinue\n");
  EXPECT_THAT(text,
              testing::ContainsRegex(
                  "Breakpoint 1, main.survive.*Breakpoint 2, main.collect.* in main.main .*user defined"));
}

INSTANTIATE_TEST_SUITE_P(Each, GoProgram, testing::Values("goroutines_with_libc", "goroutines_alone"),
                         [](const auto& test) { return test.param; });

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
