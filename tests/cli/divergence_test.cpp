// A replay that differs is never a success. These tests make one differ by rewriting the manifest.
#include <csignal>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

class Divergence : public CliTest {
 protected:
  void record_then_change_argument(const Words& command, const std::string& replacement) const {
    ASSERT_EQ(record(command).status, 0);
    Manifest edited = manifest();
    edited.arguments.back() = replacement;
    set_manifest(edited);
  }
};

// Whether the process group of a command that has ended still has a live member.
bool group_lives(pid_t leader) {
  for (const auto& entry : fs::directory_iterator("/proc")) {
    const auto process = static_cast<pid_t>(std::strtol(entry.path().filename().c_str(), nullptr, 10));
    if (process > 0 && getpgid(process) == leader && !has_ended(process)) return true;
  }
  return false;
}

TEST_F(Divergence, OtherOutput) {
  record_then_change_argument({"echo", "aaa"}, "bbb");
  expect_refusal(replay(), "the replay diverged");
}

TEST_F(Divergence, OtherExitStatus) {
  record_then_change_argument({"sh", "-c", "exit 0"}, "exit 1");
  expect_refusal(replay(), "the replay diverged");
}

TEST_F(Divergence, FewerProcesses) {
  ASSERT_EQ(record({"true"}).status, 0);
  Manifest edited = manifest();
  ++edited.seal.value().processes;
  set_manifest(edited);
  expect_refusal(replay(), "1 of 2 recorded processes reached the last event");
}

TEST_F(Divergence, ReplayThatStandsStillIsEndedWithAllItsProcesses) {
  record_then_change_argument({test_program("spinner"), "n"}, "y");
  Process replayer({retread_path(), "replay", "--stall-limit", "1", recording});
  const Outcome outcome = replayer.wait();
  EXPECT_EQ(outcome.status, 125) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("no thread reached its next event within 1 s"));
  EXPECT_FALSE(group_lives(replayer.id()));
}

TEST_F(Divergence, IsNotReportedWhenTheReaderIsSlowOrLeaves) {
  ASSERT_EQ(record({"seq", "300000"}).status, 0);
  const auto replay_into = [this](const std::string& reader) {
    return run({"bash", "-o", "pipefail", "-c", "\"$@\" | " + reader, "bash", retread_path(), "replay",
                "--stall-limit", "2", recording});
  };
  const Outcome paged = replay_into("{ sleep 3; tail -1; }");
  EXPECT_EQ(paged.status, 0) << paged;
  EXPECT_EQ(paged.out, "300000\n");
  const Outcome cut = replay_into("head -1");
  EXPECT_EQ(cut.status, 128 + SIGPIPE);
  EXPECT_EQ(cut.err, "");
}

TEST_F(Divergence, InterruptEndsAllProcesses) {
  record_then_change_argument({test_program("spinner"), "n"}, "y");
  Process replayer({retread_path(), "replay", recording});
  ASSERT_TRUE(replayer.wait_for_output("forked\n"));
  ASSERT_TRUE(group_lives(replayer.id()));
  kill(replayer.id(), SIGINT);
  EXPECT_EQ(replayer.wait().status, 128 + SIGINT);
  EXPECT_FALSE(group_lives(replayer.id()));
}

}  // namespace
}  // namespace retread::test
