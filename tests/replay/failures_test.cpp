// What `record` keeps of a run that goes wrong.
#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>

#include "tests/replay/round_trip.h"
#include "tests/replay/source_lines.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

std::string shown(const std::string& recording) { return run_retread({"show", recording}).out; }

TEST(Backtraces, OfACrashInAProbedFunctionNameEveryThread) {
  for (const Words& options : {Words{}, Words{"--serial"}}) {
    const RoundTrip trip({test_program("failures"), "crash"}, {}, options);
    EXPECT_EQ(trip.recorded().status, 128 + SIGSEGV);
    EXPECT_EQ(trip.recorded().err, "");
    const std::string summary = shown(trip.recording());
    EXPECT_THAT(
        summary,
        HasSubstr("killed by SIGSEGV\n  thread 2 \"failures\", which failed\n    #0  take_ticket at " +
                  marked_line("crash") + "\n    #1  take_tickets at " + marked_line("last call")));
    EXPECT_THAT(summary, HasSubstr(" main at failures.c:"));
    EXPECT_TRUE(trip.replays());
  }
}

TEST(Backtraces, OfAnAbort) {
  const RoundTrip trip({test_program("failures"), "abort"});
  EXPECT_EQ(trip.recorded().status, 128 + SIGABRT);
  EXPECT_THAT(shown(trip.recording()), HasSubstr("main at " + marked_line("abort")));
}

TEST(Backtraces, OfADeadlockSurviveSigkill) {
  const TempFolder folder;
  Process recorder(
      {retread_path(), "record", "-o", folder / "r", "--", test_program("failures"), "deadlock"});
  ASSERT_TRUE(
      eventually([&] { return shown(folder / "r").find("process 0: deadlock") != std::string::npos; }));
  kill(recorder.id(), SIGKILL);
  const Outcome recorded = recorder.wait();
  EXPECT_THAT(shown(folder / "r"),
              testing::AllOf(HasSubstr(marked_line("main waits")), HasSubstr(marked_line("worker waits"))));
  const Outcome replayed = run_retread({"replay", folder / "r"});
  EXPECT_EQ(replayed.out, recorded.out);
  EXPECT_THAT(replayed.err, testing::AllOf(HasSubstr("unsealed"), testing::Not(HasSubstr("diverged"))));
}

TEST(Backtraces, OfAHangThatTheTimeoutEnds) {
  const RoundTrip trip({test_program("failures"), "hang"}, {}, {"--timeout", "3"});
  EXPECT_EQ(trip.recorded().status, 128 + SIGKILL);
  EXPECT_THAT(shown(trip.recording()), testing::AllOf(HasSubstr("still running after 3 s"),
                                                      HasSubstr("spin at " + marked_line("spin"))));
}

TEST(Backtraces, OfAHangThatTheUserEndsAndThatReplaysMeanwhile) {
  const TempFolder folder;
  Process recorder({retread_path(), "record", "-o", folder / "r", "--", test_program("failures"), "hang"});
  ASSERT_TRUE(eventually([&] {
    return run_retread({"show", folder / "r", "--thread", "2"}).out.find(" load ") != std::string::npos;
  }));
  EXPECT_EQ(run_retread({"replay", folder / "r"}).out, recorder.output());
  kill(recorder.id(), SIGTERM);
  EXPECT_EQ(recorder.wait().status, 128 + SIGTERM);
  EXPECT_THAT(shown(folder / "r"),
              testing::AllOf(HasSubstr("killed by SIGTERM\n"), HasSubstr("spin at " + marked_line("spin"))));
  EXPECT_EQ(run_retread({"replay", folder / "r"}).status, 128 + SIGTERM);
}

TEST(Backtraces, AreAbsentFromAHealthyRun) {
  const RoundTrip trip({test_program("failures")});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_THAT(shown(trip.recording()), testing::Not(HasSubstr("backtraces")));
}

TEST(KeepFailures, KeepsOnlyTheRunThatFailsAndGivesEachTheInput) {
  const TempFolder folder;
  const Outcome outcome =
      run_retread({"record", "--keep-failures", "-o", "r", "--", "sh", "-c",
                   "read word; echo $word >>runs; n=$(wc -l <runs); echo $word $n; [ $n -lt 3 ] || exit 7"},
                  {.input = "run\n", .folder = folder.path()});
  EXPECT_EQ(outcome.status, 7);
  EXPECT_EQ(outcome.out, "run 1\nrun 2\nrun 3\n");
  EXPECT_THAT(outcome.err, HasSubstr("run 3 failed"));
  EXPECT_EQ(run_retread({"replay", folder / "r"}).out, "run 3\n");
}

TEST(KeepFailures, LeavesNothingWhenAllRunsPass) {
  const TempFolder folder;
  const Outcome outcome =
      run_retread({"record", "--keep-failures", "--runs", "3", "-o", folder / "r", "--", "true"});
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, HasSubstr("3 runs passed"));
  EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
}

TEST(KeepFailures, MakesNoMoreRunsOnceItIsToldToEnd) {
  const TempFolder folder;
  Process recording(
      {retread_path(), "record", "--keep-failures", "--runs", "3", "-o", folder / "r", "--", "sh", "-c",
       R"([ ! -e "$0" ] || exit 7; : >"$0"; trap 'exit 0' TERM; echo ready; while :; do sleep 0.01; done)",
       folder / "ran"});
  ASSERT_TRUE(recording.wait_for_output("ready"));
  kill(recording.id(), SIGTERM);
  EXPECT_EQ(recording.wait().status, 0);
}

TEST(KeepFailures, CountsADeadlockAsAFailure) {
  const RoundTrip trip({test_program("failures"), "deadlock"}, {}, {"--keep-failures"});
  EXPECT_EQ(trip.recorded().status, 128 + SIGKILL);
  EXPECT_THAT(shown(trip.recording()), HasSubstr("process 0: deadlock"));
}

TEST(MaxSize, StopsTheRecordingButNotTheProgram) {
  constexpr std::uintmax_t limit = 1U << 20U;
  const RoundTrip trip({"sh", "-c", "echo first; head -c 20000000 /dev/zero | wc -c"}, {},
                       {"--max-size", "1M"});
  EXPECT_EQ(trip.recorded().status, 0);
  EXPECT_EQ(trip.recorded().out, "first\n20000000\n");
  EXPECT_THAT(trip.recorded().err, HasSubstr("size limit"));
  std::uintmax_t size = 0;
  for (const auto& entry : std::filesystem::directory_iterator(trip.recording())) size += entry.file_size();
  EXPECT_LE(size, limit);
  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.out, "first\n") << replayed;
  EXPECT_THAT(replayed.err,
              testing::AllOf(HasSubstr("covers only the start"), testing::Not(HasSubstr("diverged"))));
}

TEST(FullDisk, StopsTheRecordingButNotTheProgram) {
  const TempFolder folder;
  const Words on_small_disk{
      "unshare", "-rm", "sh", "-c", R"(mount -t tmpfs -o size=1M none "$0" && exec "$@")", folder.path()};
  if (run(on_small_disk + Words{"true"}).status != 0)
    GTEST_SKIP() << "this host does not let a user mount a tmpfs";
  const Outcome outcome = run(on_small_disk + Words{retread_path(), "record", "-o", folder / "r", "--", "sh",
                                                    "-c", "head -c 20000000 /dev/zero | wc -c; exit 3"});
  EXPECT_EQ(outcome.status, 3) << outcome;
  EXPECT_EQ(outcome.out, "20000000\n");
  EXPECT_THAT(outcome.err, HasSubstr("the disk is full"));
}

TEST(MaxSize, RefusesWhatIsNoSize) {
  for (const char* size : {"", "0", "10Q", "-1", "1.5G", "99999999999T", "1K"}) {
    const RoundTrip trip({"true"}, {}, {"--max-size", size});
    EXPECT_EQ(trip.recorded().status, 125) << size;
    EXPECT_THAT(trip.recorded().err, HasSubstr("--max-size")) << size;
  }
}

TEST(Daemon, IsRecordedToItsEndWithWait) {
  const RoundTrip trip({"sh", "-c", "setsid -f sh -c 'sleep 0.2; date +%N'"}, {}, {"--wait"});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_NE(trip.recorded().out, "");
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
