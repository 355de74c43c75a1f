// A replay takes nothing from its surroundings, and changes nothing in them.
#include <csignal>
#include <filesystem>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

namespace fs = std::filesystem;

TEST(Isolation, ReplayChangesNoFile) {
  const TempFolder folder;
  folder.write("doomed", "old");
  const RoundTrip trip({"sh", "-c", "echo new >written; mkdir made; rm doomed; cat written"},
                       {.folder = folder.path()});
  ASSERT_TRUE(trip.ran_quietly());
  folder.write("doomed", "kept");
  folder.write("written", "kept");
  fs::remove(folder / "made");

  EXPECT_TRUE(trip.replays());
  EXPECT_EQ(contents_of(folder / "doomed"), "kept");
  EXPECT_EQ(contents_of(folder / "written"), "kept");
  EXPECT_FALSE(fs::exists(folder / "made"));
}

TEST(Isolation, ReplaySignalsNoOtherProcess) {
  // A shell runs pending traps in the order of their numbers, so a second "one" would come before "two".
  const Process listener(
      {"bash", "-c",
       "trap 'echo one' USR1; trap 'echo two' USR2; echo ready; for _ in {1..9999}; do sleep 0.01; done"});
  ASSERT_TRUE(listener.wait_for_output("ready\n"));
  const RoundTrip trip({"sh", "-c", "kill -USR1 " + std::to_string(listener.id())});
  ASSERT_TRUE(listener.wait_for_output("one\n"));

  EXPECT_TRUE(trip.replays());
  kill(listener.id(), SIGUSR2);
  ASSERT_TRUE(listener.wait_for_output("two\n"));
  EXPECT_EQ(listener.output(), "ready\none\ntwo\n");
}

TEST(Isolation, ReplayLeavesTheRecordingAsItWas) {
  const RoundTrip trip({"date", "+%N"});
  const std::string events = contents_of(trip.recording() + "/events");
  EXPECT_TRUE(trip.replays());
  EXPECT_TRUE(contents_of(trip.recording() + "/events") == events);
}

TEST(Isolation, ReplayUsesTheRecordedEnvironmentAndInput) {
  const RoundTrip trip({"sh", "-c", "env; cat"},
                       {.input = "then", .environment = {"WHEN=then", "ODD=\xff\n"}});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays({.input = "now", .environment = {"WHEN=now", "MORE=" + std::string(9000, 'x')}}));
}

TEST(Isolation, ReplayNeedsNoWorkingFolder) {
  const TempFolder folder;
  folder.write("work/data", "contents");
  const RoundTrip trip({"ls", "-l"}, {.folder = folder / "work"});
  ASSERT_TRUE(trip.ran_quietly());
  fs::remove_all(folder / "work");
  EXPECT_TRUE(trip.replays());
}

TEST(Isolation, ReplayUsesTheRecordedStackLimit) {
  const RoundTrip trip({test_program("behaviours"), "addresses"});
  const Outcome replayed =
      run({"sh", "-c", "ulimit -Ss 3000; exec \"$@\"", "sh", retread_path(), "replay", trip.recording()});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, trip.recorded().out);
}

TEST(DeadStack, IsTheSameInAReplay) {
  const RoundTrip trip({test_program("dead_stack")});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
