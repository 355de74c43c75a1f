// How runs end, and runs of more than one process.
#include <csignal>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

void expect_replay_with_status(const Words& command, int status) {
  for (const Words& mode : {Words{}, Words{"--serial"}}) {
    const RoundTrip trip(command, {}, mode);
    EXPECT_EQ(trip.recorded().status, status) << trip.recorded();
    EXPECT_TRUE(trip.replays()) << testing::PrintToString(mode);
  }
}

TEST(Ending, ExitStatus) { expect_replay_with_status({"sh", "-c", "echo $$; echo $$ >&2; exit 3"}, 3); }

TEST(Ending, FaultInAThread) { expect_replay_with_status({test_program("crash_in_thread")}, 128 + SIGSEGV); }

TEST(Ending, AbortInAThread) {
  expect_replay_with_status({test_program("crash_in_thread"), "abort"}, 128 + SIGABRT);
}

TEST(Ending, Sigkill) { expect_replay_with_status({"sh", "-c", "echo $$; kill -KILL $$"}, 128 + SIGKILL); }

TEST(Processes, Pipeline) { expect_replay_with_status({"sh", "-c", "date +%N | rev | cat"}, 0); }

TEST(Processes, ExecAfterFailedExec) {
  expect_replay_with_status({"env", "PATH=/absent:/usr/bin:/bin", "date", "+%N"}, 0);
}

TEST(Processes, ConcurrentWritersKeepTheirOrder) {
  expect_replay_with_status({"sh", "-c", "for i in 1 2 3 4; do (date +$i.%N; date +%N) & done; wait"}, 0);
}

TEST(Processes, Script) {
  const TempFolder folder;
  folder.write_executable("script", "#!/bin/sh\necho $0 $$\n");
  const RoundTrip trip({"./script"}, {.folder = folder.path()});
  EXPECT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
