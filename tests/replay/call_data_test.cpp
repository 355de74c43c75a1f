// A replay compares all that a system call takes from the program, and excuses only uninitialised memory.
#include <gmock/gmock.h>

#include "recorder/recording/recording.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class CallData : public testing::Test {
 protected:
  void record(const std::string& kind, const Words& options = {}) {
    trip.emplace(Words{test_program("call_data"), kind, "1"}, RunOptions{.folder = folder.path()}, options);
    ASSERT_TRUE(trip->ran_quietly());
  }

  [[nodiscard]] Outcome replay(const Words& options = {}) const {
    return run_retread(Words{"replay"} + options + Words{trip->recording()});
  }

  [[nodiscard]] Outcome replay_with_another_digit(const Words& options = {}) const {
    Manifest manifest = read_manifest(trip->recording());
    manifest.arguments.back() = "2";
    replace_file(trip->recording() + "/manifest.json", to_json(manifest));
    return replay(options);
  }

  TempFolder folder;
  std::optional<RoundTrip> trip;
};

TEST_F(CallData, OfAProgramToRunIsNeverIgnored) {
  record("program_argument");
  const Outcome outcome = replay_with_another_digit({"--ignore-written-data"});
  EXPECT_THAT(outcome.err, testing::ContainsRegex("diverged: .* passed other data to execve")) << outcome;
}

using KindAndMessage = std::pair<std::string, std::string>;

class EachCallData : public CallData, public testing::WithParamInterface<KindAndMessage> {};

TEST_P(EachCallData, IsCompared) {
  record(GetParam().first);
  EXPECT_TRUE(trip->replays());
  const Outcome outcome = replay_with_another_digit();
  EXPECT_EQ(outcome.status, 125) << outcome;
  EXPECT_THAT(outcome.err, testing::ContainsRegex("diverged: .* passed other data to " + GetParam().second));
}

INSTANTIATE_TEST_SUITE_P(Kind, EachCallData,
                         testing::ValuesIn(std::vector<KindAndMessage>{{"missing_path", "rmdir .*'2'"},
                                                                       {"new_path", "mkdir"},
                                                                       {"second_path", "rename"},
                                                                       {"creation_mode", "openat"},
                                                                       {"attribute_value", "fsetxattr"},
                                                                       {"program_argument", "execve"},
                                                                       {"socket_option", "setsockopt"},
                                                                       {"descriptor_flags", "fcntl"},
                                                                       {"thread_name", "prctl"},
                                                                       {"request_argument", "ioctl"},
                                                                       {"limit", "prlimit64"},
                                                                       {"polled_descriptor", "poll"},
                                                                       {"file_lock", "fcntl"},
                                                                       {"socket_path", "connect"},
                                                                       {"passed_descriptor", "sendmsg"},
                                                                       {"several_messages", "sendmmsg"},
                                                                       {"selected_descriptor", "pselect6"},
                                                                       {"watched_events", "epoll_ctl"},
                                                                       {"signal_mask", "rt_sigprocmask"},
                                                                       {"timer_value", "timerfd_settime"},
                                                                       {"written_data", "write"}}),
                         [](const auto& test) { return test.param.first; });

TEST_F(CallData, LeavesOutWhatTheKernelIgnores) {
  record("padding");
  const Outcome outcome = replay_with_another_digit();
  EXPECT_EQ(outcome.status, 0);
  EXPECT_EQ(outcome.err, "");
}

TEST_F(CallData, FromLaterLoadsIsRightAfterAWaitWasPassedOver) {
  record("optional_sleep");
  const Outcome outcome = replay_with_another_digit({"--search-limit", "0"});
  EXPECT_EQ(outcome.status, 0) << outcome;
}

TEST_F(CallData, BehindBadPointersGivesErrorsAndNoFault) {
  record("bad_pointers");
  EXPECT_TRUE(trip->replays());
}

TEST_F(CallData, IsIgnoredOnRequest) {
  record("written_data");
  const Outcome outcome = replay_with_another_digit({"--ignore-written-data"});
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, testing::HasSubstr("not checked further"));
}

TEST_F(CallData, FromTheStaleStackIsTheSameInAReplay) {
  for (const char* kind : {"stale_stack", "stale_stack_in_a_thread"}) {
    record(kind);
    const Outcome outcome = replay();
    EXPECT_EQ(outcome.status, 0) << kind << outcome;
    EXPECT_EQ(outcome.err, "");
    const Outcome analysed = run_retread({"analyze", trip->recording()});
    EXPECT_EQ(analysed.status, 0) << kind << analysed;
  }
}

TEST_F(CallData, FromAStackThatTheRuntimeHasUsedIsExcused) {
  for (const auto& [kind, options] : std::vector<std::pair<std::string, Words>>{
           {"stale_stack_in_a_handler", {}}, {"stale_stack_in_a_thread", {"--serial"}}}) {
    record(kind, options);
    const Outcome outcome = replay();
    EXPECT_EQ(outcome.status, 0) << kind << outcome;
    EXPECT_THAT(outcome.err, testing::HasSubstr("taken for uninitialised memory"));
    const Outcome analysed = run_retread({"analyze", trip->recording()});
    EXPECT_EQ(analysed.status, 0) << kind << analysed;
  }
}

TEST_F(CallData, IsStillComparedAfterSomeWasExcused) {
  record("stale_stack_then_written_data");
  const Outcome outcome = replay_with_another_digit();
  EXPECT_EQ(outcome.status, 125) << outcome;
  EXPECT_THAT(outcome.err, testing::ContainsRegex("diverged: .* passed other data to write"));
}

// A run in which the threads have not met replays, and the next is tried.
TEST_F(CallData, ThatARaceInsideLibcDecidesIsNotExcused) {
  for (int attempt = 0; attempt < 10; ++attempt) {
    record("race_inside_libc");
    const Outcome outcome = replay();
    ASSERT_THAT(outcome.err, testing::Not(testing::HasSubstr("taken for uninitialised memory")));
    if (outcome.status == 0) continue;
    EXPECT_EQ(outcome.status, 125);
    EXPECT_THAT(outcome.err, testing::HasSubstr("passed other data to write"));
    return;
  }
}

}  // namespace
}  // namespace retread::test
