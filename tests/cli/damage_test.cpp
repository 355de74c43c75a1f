// A replay checks the recording and the recorded binaries before it runs anything.
#include <sys/stat.h>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

class Damage : public CliTest {
 protected:
  void SetUp() override {
    // As on a host that has no copies of the binaries.
    const Outcome recorded = run_retread({"record", "-o", recording, "--", program},
                                         {.environment = {"RETREAD_CACHE=" + folder / "cache"}});
    ASSERT_EQ(recorded.status, 0) << recorded;
    fs::remove_all(recording + "/kept");
  }

  [[nodiscard]] Outcome replay() const {
    return run_retread({"replay", recording}, {.environment = {"RETREAD_CACHE=" + folder / "other cache"}});
  }

  std::string program = copy_program("greeter_with_library");
  std::string library = copy_program("libgreeting.so");
  std::string events = recording + "/events";
};

TEST_F(Damage, ChangedEvents) {
  std::string bytes = contents_of(events);
  bytes.at(bytes.size() / 2) ^= 1;
  folder.write("recording/events", bytes);
  expect_refusal(replay(), "events file is damaged: it does not match its checksum");
  expect_refusal(run_retread({"show", recording}), "events file is damaged");
}

TEST_F(Damage, TruncatedEvents) {
  fs::resize_file(events, fs::file_size(events) - 1);
  expect_refusal(replay(), "events file is truncated");
}

TEST_F(Damage, MissingEvents) {
  fs::remove(events);
  expect_refusal(replay(), "events file is missing");
  ASSERT_EQ(mkfifo(events.c_str(), S_IRWXU), 0);
  expect_refusal(replay(), "not a regular file");
}

TEST_F(Damage, EditedManifest) {
  edit("recording/manifest.json", "\"serial\": false", "\"serial\": true");
  expect_refusal(replay(), "manifest.json is damaged: it does not match its checksum");
}

TEST_F(Damage, TruncatedManifest) {
  fs::resize_file(recording + "/manifest.json", 100);
  expect_refusal(replay(), "manifest.json is damaged: it is cut short");
}

TEST_F(Damage, NewerFormat) {
  edit("recording/manifest.json", "\"recording_format_version\": ", "\"recording_format_version\": 9");
  expect_refusal(replay(), "made by a newer retread");
}

TEST_F(Damage, NoRecordingAtAll) {
  expect_refusal(run_retread({"replay", folder.path()}), "it is not a recording");
  expect_refusal(run_retread({"replay", folder / "absent"}), "it does not exist");
  expect_refusal(run_retread({"replay", program}), "it is not a folder");
}

TEST_F(Damage, RebuiltProgram) {
  fs::copy_file(test_program("greeter_rebuilt"), program, fs::copy_options::overwrite_existing);
  expect_refusal(replay(), program + " has changed since it was recorded (build id ");
}

TEST_F(Damage, PatchedLibraryWithTheSameBuildId) {
  edit("libgreeting.so", "hello from", "HELLO FROM");
  expect_refusal(replay(), library + " has changed since it was recorded (its code or data differs)");
}

TEST_F(Damage, MissingLibraryOrProgram) {
  fs::rename(library, folder / "aside");
  expect_refusal(replay(), "the library " + library + " is missing");
  fs::rename(folder / "aside", library);
  fs::remove(program);
  expect_refusal(replay(), "the program " + program + " is missing");
}

TEST_F(Damage, StrippingIsNoChange) {
  const auto size = fs::file_size(program);
  ASSERT_EQ(run({"strip", program, library}).status, 0);
  ASSERT_LT(fs::file_size(program), size);
  const Outcome replayed = replay();
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, "hello from the greeter\n");
}

}  // namespace
}  // namespace retread::test
