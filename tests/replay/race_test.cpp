#include <gmock/gmock.h>

#include <csignal>
#include <thread>

#include "common/messages.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

TEST(DataRace, ReplaysExactlyInSerialMode) {
  for (int attempt = 0; attempt < repetitions(5, 100); ++attempt) {
    const RoundTrip trip({test_program("racy_counter")}, {}, {"--serial"});
    ASSERT_TRUE(trip.ran_quietly());
    ASSERT_TRUE(trip.replays()) << "in attempt " << attempt;
  }
}

TEST(DataRace, InParallelModeIsReplayedOrReportedButNeverMisreplayed) {
  for (int attempt = 0; attempt < repetitions(5, 100); ++attempt) {
    const RoundTrip trip({test_program("racy_counter")});
    ASSERT_TRUE(trip.ran_quietly());
    const Outcome replayed = run_retread({"replay", "--search-limit", "1", trip.recording()});
    if (replayed.status == 0) {
      EXPECT_EQ(replayed.out, trip.recorded().out);
    } else {
      EXPECT_EQ(replayed.status, 125) << replayed;
      EXPECT_THAT(replayed.err, testing::HasSubstr("the replay diverged"));
    }
  }
}

TEST(DataRace, ReplaysWithNoSearchWhenConstraintsNameItsSites) {
  const TempFolder folder;
  const Outcome learned =
      run_retread({"learn", "-c", folder / "c", "--runs", "3", "--", test_program("racy_counter")});
  ASSERT_EQ(learned.status, 0) << learned;
  for (int attempt = 0; attempt < repetitions(3, 20); ++attempt) {
    const RoundTrip trip({test_program("racy_counter")}, {}, {"-c", folder / "c"});
    ASSERT_TRUE(trip.ran_quietly());
    const Outcome replayed = run_retread({"replay", "--search-limit", "0", trip.recording()});
    ASSERT_EQ(replayed.status, 0) << replayed;
    ASSERT_EQ(replayed.out, trip.recorded().out);
    ASSERT_THAT(contents_of(trip.recording() + "/manifest.json"), testing::HasSubstr("\"offsets\":["));
  }
}

TEST(DataRace, ThatTheSearchCannotOrderIsNamed) {
  // Only a run in which the threads have really met is beyond it.
  for (int attempt = 0; attempt < 20; ++attempt) {
    const RoundTrip trip({test_program("racy_counter")});
    const Outcome replayed = run_retread({"replay", "--search-limit", "4", trip.recording()});
    if (replayed.status == 0) continue;
    EXPECT_THAT(replayed.err, testing::ContainsRegex(
                                  "at event [0-9]+ of thread 1, .* at racy_counter.c:[0-9]+ races with"));
    EXPECT_THAT(replayed.err, testing::StartsWith("retread: the replay has diverged, and is searching"));
    return;
  }
  GTEST_SKIP() << "this host never ran two threads at once";
}

TEST(Progress, GoesToAFileAsLinesOnlyWhereItIsAskedTo) {
  testing::internal::CaptureStderr();
  Progress silent;
  Progress search(std::chrono::seconds(1));
  std::this_thread::sleep_for(std::chrono::seconds(1));
  silent.update("replayed");
  search.update("searching");
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              testing::MatchesRegex("retread: searching .[0-9]+ s.\n"));
}

TEST(DataRace, AStoredScheduleThatIsDamagedOrNewerIsNamed) {
  const RoundTrip trip({"true"});
  for (const auto& [text, cause] :
       {std::pair("{\"version\":1}", "is damaged"), std::pair("{\"version\":2}", "newer retread")}) {
    replace_file(trip.recording() + "/schedule.json", text);
    EXPECT_THAT(run_retread({"replay", trip.recording()}).err, testing::HasSubstr(cause));
  }
}

TEST(DataRace, AScheduleThatCountsStepsGetsPastALoopOnAPlainFlag) {
  const RoundTrip trip({test_program("posix"), "plain_flag"});
  replace_file(trip.recording() + "/schedule.json",
               R"({"version":1,"policy":"early","counts_steps":true,"placements":[]})");
  const Outcome replayed =
      run_retread({"replay", "--search-limit", "0", "--stall-limit", "20", trip.recording()});
  EXPECT_EQ(replayed.status, 0) << replayed;
}

TEST(DataRace, ACrashIsReproducedFromAParallelRecording) {
  for (int attempt = 0; attempt < repetitions(3, 20); ++attempt) {
    const RoundTrip trip({test_program("narrow_race")}, {}, {"--keep-failures", "--runs", "200"});
    ASSERT_EQ(trip.recorded().status, 128 + SIGSEGV) << trip.recorded();
    const Outcome replayed = run_retread({"replay", trip.recording()});
    ASSERT_EQ(replayed.status, 128 + SIGSEGV) << replayed;
    // That one may have met the race by chance, with no search. Whole segments, one at a time, leave none.
    replace_file(trip.recording() + "/schedule.json",
                 R"({"version":1,"policy":"early","counts_steps":false,"placements":[]})");
    ASSERT_EQ(run_retread({"replay", trip.recording()}).status, 128 + SIGSEGV);
    // Whatever the search has found is stored.
    EXPECT_EQ(run_retread({"replay", "--search-limit", "0", trip.recording()}).status, 128 + SIGSEGV);
  }
}

}  // namespace
}  // namespace retread::test
