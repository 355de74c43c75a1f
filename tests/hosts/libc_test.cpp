// The ways past the runtime's wrappers and probes that libc and the kernel offer.
#include <filesystem>

#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

using HostLibc = Host;

TEST_F(HostLibc, RandomBytesReplay) { expect_unharmed({test_program("host_kernel_shortcuts"), "random"}); }

TEST_F(HostLibc, DirectCallsOfTheVdsoReplay) {
  expect_unharmed({test_program("host_kernel_shortcuts"), "direct"});
}

TEST_F(HostLibc, RestartableSequencesAreOffInARecording) {
  const RoundTrip trip({test_program("host_kernel_shortcuts"), "sequences-are-off"});
  EXPECT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

TEST_F(HostLibc, DeeplyBoundLibrarySharesHeapAndMutex) {
  expect_unharmed({test_program("host_deep_binding"), "plugin", test_program("libhost_plugin.so")});
}

TEST_F(HostLibc, FreeFromLibcsHandleTakesAnyBlock) {
  expect_unharmed({test_program("host_deep_binding"), "by-handle"});
}

TEST_F(HostLibc, ReusedStackIsNoRaceWithoutClone3) {
  const Words in_docker{test_program("host_no_clone3"), retread_path()};
  ASSERT_EQ(
      run(in_docker + Words{"record", "-o", folder / "run", "--", test_program("host_short_threads")}).status,
      0);
  const Outcome analysed = run(in_docker + Words{"analyze", folder / "run"});
  EXPECT_EQ(analysed.status, 0) << analysed;
}

TEST_F(HostLibc, RecordingWithClone3ReplaysWithout) {
  const RoundTrip trip({test_program("host_masks"), "cancel", "read"});
  const Outcome replayed = run({test_program("host_no_clone3"), retread_path(), "replay", trip.recording()});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, "ok\n");
}

TEST_F(HostLibc, DoctorRecordsReplaysAndProtects) {
  const Outcome outcome = run_retread({"doctor"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("ok      record and replay\nok      learn and protect\n"));
}

TEST_F(HostLibc, DoctorFailsWithItsSampleProgram) {
  namespace fs = std::filesystem;
  fs::create_directories(folder / "bin");
  fs::create_directories(folder / "lib");
  fs::copy(retread_path(), folder / "bin");
  fs::copy(fs::path(retread_path()).parent_path() / "../lib/libretread.so", folder / "lib");
  folder.write_executable("lib/doctor-sample", "#!/bin/sh\nexit 3\n");
  const Outcome outcome = run({folder / "bin/retread", "doctor"});
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("'retread record' of a small threaded program ends with status 3"));
  EXPECT_THAT(outcome.out, HasSubstr("missing learn and protect"));
}

}  // namespace
}  // namespace retread::test
