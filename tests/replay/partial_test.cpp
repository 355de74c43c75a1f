// A recording that ends before its run did never replays with the run's status.
#include <gmock/gmock.h>

#include <csignal>

#include "recorder/recording/recording.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

void forget_ending(const std::string& recording) {
  Manifest manifest = read_manifest(recording);
  manifest.ending.reset();
  manifest.seal.reset();
  replace_file(recording + "/manifest.json", to_json(manifest));
}

TEST(PartialReplay, SaysHowFarItGotAndHowTheRunEnded) {
  for (const auto& [last_words, ending] :
       {std::pair("exit 0", "exited with status 0"), std::pair("kill -SEGV $$", "killed by SIGSEGV")}) {
    const RoundTrip trip(
        {"sh", "-c",
         std::string("echo first; head -c 3000000 /dev/zero >/dev/null; echo last; ") + last_words},
        {}, {"--max-size", "1M"});
    ASSERT_EQ(trip.recorded().out, "first\nlast\n");
    const Outcome replayed = run_retread({"replay", trip.recording()});
    EXPECT_EQ(replayed.status, 125) << replayed;
    EXPECT_EQ(replayed.out, "first\n");
    EXPECT_THAT(replayed.err,
                testing::ContainsRegex(std::string("partial: .* after [1-9][0-9]+ events and [0-9.]+ s; .*") +
                                       ending));
  }
}

TEST(PartialReplay, StopsAtAChildThatWasNotFollowed) {
  const RoundTrip trip({"sh", "-c", "echo first; /sbin/ldconfig --version >/dev/null; echo last"});
  ASSERT_EQ(trip.recorded().status, 0);
  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.status, 125) << replayed;
  EXPECT_THAT(replayed.err, testing::ContainsRegex("ldconfig, which was not recorded .after [0-9]+ events"));
}

// As when retread itself was killed.
TEST(PartialReplay, IsToldFromAWholeOneByTheEventsWhereTheManifestHasNoEnding) {
  for (const auto& [script, status] :
       {std::pair("kill -KILL $$", 125), std::pair("kill -SEGV $$", 128 + SIGSEGV), std::pair("exit 3", 3)}) {
    const RoundTrip trip({"sh", "-c", script});
    EXPECT_TRUE(trip.replays());
    forget_ending(trip.recording());
    const Outcome replayed = run_retread({"replay", trip.recording()});
    EXPECT_EQ(replayed.status, status) << replayed;
    EXPECT_EQ(replayed.err.find("the replay is partial") != std::string::npos, status == 125);
  }
}

}  // namespace
}  // namespace retread::test
