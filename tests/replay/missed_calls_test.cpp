// A system call that no probe sees is recorded, or else noticed, and is never made by a replay.
#include <gmock/gmock.h>

#include <filesystem>

#include "recorder/recording/recording.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

struct MissedCallCase {
  std::string kind;
  std::string place;
  std::string message;
  Words options = {};
};

class MissedCall : public testing::TestWithParam<MissedCallCase> {
 protected:
  void SetUp() override {
    if (run({test_program("missed_calls"), "can_be_stopped", ""}).status != 0)
      GTEST_SKIP() << "this kernel has no Syscall User Dispatch";
    if (run(command(GetParam().kind), in_folder).status != 0 && GetParam().kind == "interrupt")
      GTEST_SKIP() << "this kernel takes no 32-bit calls";
    ASSERT_TRUE(take_folder());
  }

  [[nodiscard]] static Words command(const std::string& kind) {
    return {test_program("missed_calls"), kind, GetParam().place};
  }
  [[nodiscard]] bool take_folder() const { return std::filesystem::remove(folder / "made"); }

  TempFolder folder;
  RunOptions in_folder{.folder = folder.path()};
};

class Missed32BitCall : public MissedCall {};

TEST_P(MissedCall, IsRecordedAllTheSame) {
  const RoundTrip trip(command(GetParam().kind), in_folder, GetParam().options);
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(take_folder());
  EXPECT_TRUE(trip.replays());
  EXPECT_FALSE(take_folder());
  EXPECT_THAT(run_retread({"show", trip.recording(), "--events"}).out,
              testing::HasSubstr(GetParam().message));
}

TEST_P(Missed32BitCall, StopsTheRecordingButNotTheProgram) {
  const RoundTrip trip(command(GetParam().kind), in_folder, GetParam().options);
  EXPECT_EQ(trip.recorded().status, 0) << trip.recorded();
  EXPECT_EQ(trip.recorded().out, "done\n");
  EXPECT_THAT(trip.recorded().err, testing::ContainsRegex("the recording stops here.*" + GetParam().message));
  EXPECT_TRUE(take_folder());

  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.status, 125) << replayed;
  EXPECT_THAT(replayed.err,
              testing::ContainsRegex("the replay is partial.*stopped because the program made"));
  EXPECT_FALSE(take_folder());
}

// As in a recording that the release has made, or in a replay that has gone astray.
TEST_P(Missed32BitCall, ThatTheRecordingDoesNotKnowOfIsStoppedByTheKernel) {
  const RoundTrip trip(command("processor"), in_folder, GetParam().options);
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());

  Manifest manifest = read_manifest(trip.recording());
  manifest.arguments.at(1) = GetParam().kind;
  replace_file(trip.recording() + "/manifest.json", to_json(manifest));
  const Outcome replayed = run_retread({"replay", trip.recording()});
  EXPECT_EQ(replayed.status, 125) << replayed;
  EXPECT_THAT(replayed.err, testing::ContainsRegex(GetParam().message));
  EXPECT_FALSE(take_folder());
}

std::string name_of_case(const testing::TestParamInfo<MissedCallCase>& test) {
  return test.param.place + (test.param.options.empty() ? "" : "_serial");
}

INSTANTIATE_TEST_SUITE_P(Each, MissedCall,
                         testing::ValuesIn(std::vector<MissedCallCase>{
                             {"generated", "main", "mkdir = 0"},
                             {"generated", "thread", "mkdir = 0"},
                             {"generated", "thread", "mkdir = 0", {"--serial"}},
                             {"generated", "child", "mkdir = 0"}}),
                         name_of_case);
INSTANTIATE_TEST_SUITE_P(Each, Missed32BitCall,
                         testing::ValuesIn(std::vector<MissedCallCase>{
                             {"interrupt", "main", "32-bit system call 39 at .*/missed_calls.0x"},
                             {"interrupt", "child", "32-bit system call 39"},
                             {"interrupt", "thread", "32-bit system call 39", {"--serial"}}}),
                         name_of_case);

}  // namespace
}  // namespace retread::test
