// `record --last-seconds` and `--last-size`.
#include <fcntl.h>

#include "recorder/in_process/recorder_part.h"
#include "recorder/recording/recording.h"
#include "tests/replay/gdb_session.h"
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

class FlightRecorder : public CriuTest {
 protected:
  // Serves until the recording has moved on to its third checkpoint.
  std::unique_ptr<CounterService> serve(const Words& limit, const std::string& tool = retread_path()) {
    auto service = std::make_unique<CounterService>(
        Words{tool, "record", "-o", recording} + limit + Words{"--", test_program("counter_service"), port},
        options, port);
    EXPECT_TRUE(eventually([&] {
      const std::optional<RecordedCheckpoint> base = read_manifest(recording).checkpoint;
      return !service->counts('+', 100) || (base && base->number >= 3);
    }));
    return service;
  }

  [[nodiscard]] std::size_t checkpoints_kept() const {
    return count_of("checkpoint-", run({"ls", recording}).out);
  }
};

TEST_F(FlightRecorder, KeepsTheLastSecondsBeforeACrash) {
  EXPECT_EQ(serve({"--last-seconds", "0.4"})->crash().status, 128 + SIGABRT);
  const Manifest manifest = read_manifest(recording);
  EXPECT_GE(manifest.ending.value().duration - manifest.checkpoint.value().time,
            std::chrono::milliseconds(400));
  EXPECT_EQ(checkpoints_kept(), 1U);
  for (int attempt = 0; attempt < repetitions(2, 20); ++attempt) {
    const Outcome replayed = run_retread({"replay", recording}, options);
    ASSERT_EQ(replayed.status, 128 + SIGABRT) << replayed;
    ASSERT_EQ(replayed.err, "");
  }
  expect_nothing_left();

  const Outcome debugged = run_retread(
      {"replay", "--gdb", "--stop-at", "failure", recording, "--", "-batch", "-ex", "bt"}, options);
  EXPECT_THAT(debugged.out, testing::ContainsRegex("handle .*counter_service.c")) << debugged;
}

TEST_F(FlightRecorder, IsAnalysedAndExplained) {
  const auto service = serve({"--last-seconds", "0.4"});
  EXPECT_FALSE(service->counts('r'));
  EXPECT_EQ(service->wait().status, 128 + SIGSEGV);
  const Outcome analysed = run_retread({"analyze", recording}, options);
  EXPECT_EQ(analysed.status, 1) << analysed;
  EXPECT_THAT(analysed.out, testing::AllOf(HasSubstr("`settings`"), testing::Not(HasSubstr("`count`"))));
  const Outcome explained = run_retread({"explain", recording}, options);
  EXPECT_EQ(explained.status, 0) << explained;
  EXPECT_THAT(explained.out,
              testing::AllOf(HasSubstr("thread 5"), HasSubstr("counter_service.c:66  in handle"),
                             HasSubstr("in reload")));
}

TEST_F(FlightRecorder, SaysThatItDoesNotOrderProcessesThatShareMemory) {
  const Outcome outcome = run_retread({"record", "-o", recording, "--last-seconds", "60", "--",
                                       test_program("sharing"), "anonymous", "fence"},
                                      options);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("the order of their accesses is not recorded"));
}

TEST_F(FlightRecorder, IsLearnedFrom) {
  ASSERT_EQ(serve({"--last-seconds", "0.4"})->stop().status, 0);
  const Outcome learned = run_retread({"learn", "-c", constraints, recording}, options);
  EXPECT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(contents_of(constraints), HasSubstr(R"("variable": "count")"));
}

TEST_F(FlightRecorder, CanBeDebuggedBackwards) {
  EXPECT_EQ(serve({"--last-seconds", "0.4"})->crash().status, 128 + SIGABRT);
  const std::string text =
      transcript(recording,
                 "print count\nwatch count\nreverse-continue\nprint count\nreverse-continue\nprint count\n"
                 "reverse-finish\ndelete\nreverse-continue\nthread apply all bt\ncontinue\n",
                 {"--stop-at", "failure"}, options);
  const Words totals = printed(text);
  ASSERT_EQ(totals.size(), 3) << text;
  EXPECT_EQ(std::stol(totals[1]), std::stol(totals[0]) - 1);
  EXPECT_EQ(std::stol(totals[2]), std::stol(totals[0]) - 2);
  EXPECT_THAT(text, testing::ContainsRegex("No more reverse-execution history.* in main .*SIGABRT"));
  expect_nothing_left();
}

TEST_F(FlightRecorder, KeepsTheLastMegabytesAndCanBePacked) {
  const Outcome recorded = serve({"--last-size", "1M"})->stop();
  ASSERT_EQ(recorded.status, 0) << recorded;
  EXPECT_EQ(recorded.err, "");
  EXPECT_LT(fs::file_size(recording + "/events"),
            read_manifest(recording).checkpoint.value().position.offset + (1U << 20U));
  ASSERT_EQ(run_retread({"pack", recording, "-o", folder / "pack"}).status, 0);
  for (const std::string& name : {recording, folder / "pack"}) {
    const Outcome replayed = run_retread({"replay", name}, options);
    EXPECT_EQ(replayed.status, 0) << replayed;
    EXPECT_EQ(replayed.out, recorded.out);
  }
  const std::string images = Recording(recording).checkpoint_folder();
  write_all(open_file(images + "/pages-1.img", O_WRONLY), "damage", images);
  EXPECT_THAT(run_retread({"replay", recording}, options).err, HasSubstr("its checkpoint is damaged"));
}

TEST_F(FlightRecorder, LeavesAReplayableRecordingWhenKilled) {
  const auto service = serve({"--last-seconds", "0.2"});
  kill(service->id(), SIGKILL);
  EXPECT_TRUE(eventually([this] { return processes_left().empty(); }));
  EXPECT_EQ(checkpoints_kept(), 1U);
  const Outcome replayed = run_retread({"replay", recording}, options);
  EXPECT_EQ(replayed.status, 125) << replayed;
  EXPECT_THAT(replayed.err, HasSubstr("is unsealed"));
  EXPECT_THAT(replayed.err, HasSubstr("the replay is partial: it ends with the recording"));
}

TEST_F(FlightRecorder, IsReplayedByALaterReleaseThroughItsOwnCopyOfRetread) {
  const fs::path other = folder / "other";
  fs::create_directories(other / "bin");
  fs::create_directories(other / "lib");
  fs::copy(retread_path(), other / "bin/retread");
  fs::copy(fs::path(retread_path()).parent_path() / "../lib/libretread.so", other / "lib");
  write_all(open_file(other / "lib/libretread.so", O_WRONLY | O_APPEND), "another build", "the runtime");
  const Outcome recorded = serve({"--last-seconds", "0.2"}, other / "bin/retread")->stop();
  fs::remove_all(other);
  folder.write("fault", "readlink /proc/$PPID/exe >restorer");
  const Outcome replayed = run_retread({"replay", recording}, options);
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, recorded.out);
  EXPECT_EQ(contents_of(folder / "restorer"), recording + "/tool/bin/retread\n");
}

TEST_F(FlightRecorder, KeepsAllOfAShortRunWithoutACheckpoint) {
  ASSERT_EQ(run_retread({"record", "-o", recording, "--last-seconds", "600", "--", "echo", "short"}, options)
                .status,
            0);
  EXPECT_THAT(contents_of(recording + "/manifest.json"), testing::Not(HasSubstr(R"("checkpoint")")));
  EXPECT_EQ(run_retread({"replay", recording}).out, "short\n");
}

TEST(CheckpointManifest, OfFormatVersion2Opens) {
  const Manifest manifest =
      parse_manifest(contents_of(source_path("tests/formats/samples/checkpoint-manifest.json")));
  EXPECT_EQ(manifest.checkpoint.value().position, (LogPosition{45056, 1, 1, {80, 0}}));
  EXPECT_EQ(parse_manifest(to_json(manifest)), manifest);
}

}  // namespace
}  // namespace retread::test
