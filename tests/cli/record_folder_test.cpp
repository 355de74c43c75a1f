#include <csignal>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

using RecordFolder = CliTest;

TEST_F(RecordFolder, IsPrivateWhateverTheUmask) {
  ASSERT_EQ(run(Words{"sh", "-c", "umask 0; exec \"$@\"", "sh"} + record_command({"true"})).status, 0);
  EXPECT_EQ(fs::status(recording).permissions(), fs::perms::owner_all);
  Words names;
  for (const auto& entry : fs::recursive_directory_iterator(recording)) {
    // The links in kept/ depend on the cache's file system.
    if (entry.path().parent_path() == recording && !entry.is_directory())
      names.push_back(entry.path().filename());
    EXPECT_EQ(entry.status().permissions(),
              entry.is_directory() ? fs::perms::owner_all : fs::perms::owner_read | fs::perms::owner_write);
  }
  EXPECT_THAT(names, testing::UnorderedElementsAre("manifest.json", "events"));
}

TEST_F(RecordFolder, MayExistIfEmpty) {
  fs::create_directory(recording);
  EXPECT_EQ(record({"true"}).status, 0);
  EXPECT_EQ(fs::status(recording).permissions(), fs::perms::owner_all);
}

TEST_F(RecordFolder, ThatHoldsSomethingIsLeftAlone) {
  const std::string kept = folder.write("recording/events", "precious");
  const fs::perms before = fs::status(recording).permissions();
  expect_refusal(record({"echo", "ran"}), "it is not empty");
  EXPECT_EQ(contents_of(kept), "precious");
  EXPECT_EQ(fs::status(recording).permissions(), before);
  EXPECT_FALSE(fs::exists(recording + "/manifest.json"));
}

TEST_F(RecordFolder, ThatIsAFileIsLeftAlone) {
  folder.write("recording", "precious");
  expect_refusal(record({"true"}), "is not a folder");
  EXPECT_EQ(contents_of(recording), "precious");
}

TEST_F(RecordFolder, NeedsItsParent) {
  recording = folder / "a/b";
  expect_refusal(record({"true"}), "the folder above it does not exist");
}

TEST_F(RecordFolder, MayHaveAnyNameAndBeMoved) {
  recording = "enregistré: n° 1";
  ASSERT_EQ(record({"echo", "moved"}, {.folder = folder.path()}).status, 0);
  fs::rename(folder / recording, folder / "elsewhere");
  const Outcome replayed = run_retread({"replay", folder / "elsewhere"});
  EXPECT_EQ(replayed.out, "moved\n") << replayed;
}

TEST_F(RecordFolder, ManifestDescribesTheRun) {
  const std::string program = copy_program("greeter");
  ASSERT_EQ(record({"./greeter", "\xff"}, {.environment = {"ODD=\x80"}, .folder = folder.path()}).status, 0);
  const Manifest recorded = manifest();
  EXPECT_EQ(recorded.path, program);
  EXPECT_EQ(recorded.arguments, (Words{"./greeter", "\xff"}));
  EXPECT_THAT(recorded.environment, testing::Contains("ODD=\x80"));
  EXPECT_EQ(recorded.working_folder, folder.path());
  EXPECT_THAT(recorded.modules, testing::Contains(testing::Field(&RecordedModule::path, program)));
  ASSERT_TRUE(recorded.seal);
  EXPECT_EQ(recorded.seal->processes, 1);
  EXPECT_EQ(recorded.seal->events_size, fs::file_size(recording + "/events"));
}

TEST_F(RecordFolder, ReplaysWithAWarningAfterRetreadWasKilled) {
  Process recorder(record_command({test_program("signal_counter")}));
  ASSERT_TRUE(recorder.wait_for_output("ready\n"));
  kill(recorder.id(), SIGKILL);
  const Outcome recorded = recorder.wait();
  ASSERT_TRUE(eventually([&] { return has_ended(std::stoi(recorded.out)); }));

  const Outcome replayed = replay();
  EXPECT_EQ(replayed.status, 125) << replayed;
  EXPECT_THAT(replayed.err, HasSubstr("the replay is partial"));
  EXPECT_THAT(recorded.out, StartsWith(replayed.out));
  EXPECT_THAT(replayed.err, HasSubstr("is unsealed, because retread was killed"));
}

TEST_F(RecordFolder, DescendantRunsOnAfterRetreadHasGone) {
  Process recorder(record_command({"sh", "-c", "(until [ -e go ]; do sleep 0.01; done; /bin/echo alive) &"}),
                   {.folder = folder.path()});
  EXPECT_EQ(recorder.wait().status, 0);
  folder.write("go", "");
  EXPECT_TRUE(recorder.wait_for_output("alive\n"));
}

TEST_F(RecordFolder, StaysUnsealedWhileADescendantRuns) {
  Process recorder(record_command({"sh", "-c", "sleep 100 & exit 4"}));
  const Outcome recorded = recorder.wait();
  EXPECT_EQ(recorded.status, 4);
  EXPECT_THAT(recorded.err, HasSubstr("stays unsealed"));
  EXPECT_FALSE(manifest().seal);
  EXPECT_EQ(manifest().ending.value().exit_code, 4);
}

}  // namespace
}  // namespace retread::test
