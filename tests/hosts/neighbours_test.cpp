// Programs that bring a runtime of their own.
#include <filesystem>

#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

class HostNeighbours : public Host {
 protected:
  // As the first program, and as one that a shell starts.
  void expect_left_alone(const Words& command, const std::string& reason, const RunOptions& options = {},
                         const Words& mode = {}) const {
    const Outcome bare = run(command, options);
    ASSERT_NE(bare.out, "") << bare;
    const Words by_shell = Words{"sh", "-c", R"("$@"; exit)", "sh"} + command;
    for (const Outcome& outcome :
         {RoundTrip(command, options, mode).recorded(), RoundTrip(by_shell, options, mode).recorded(),
          run(protect_command("/bin/sh") + by_shell, options)}) {
      EXPECT_EQ(outcome.status, bare.status) << outcome;
      EXPECT_EQ(outcome.out, bare.out);
      EXPECT_THAT(outcome.err, HasSubstr(reason + ", so it runs without retread"));
    }
  }

  // The search for leaks stops all threads from a process that shares their memory.
  RunOptions no_leak_search{.environment = {"ASAN_OPTIONS=detect_leaks=0"}};
};

TEST_F(HostNeighbours, GoProgramIsRecordedAndOtherwiseRunsWithoutRetread) {
  const Words command{"fzf", "--filter", "tw"};
  const RunOptions options{.input = "one\ntwo\n"};
  const RoundTrip trip(command, options);
  EXPECT_EQ(trip.recorded().out, "two\n") << trip.recorded();
  EXPECT_EQ(run_retread({"replay", trip.recording()}).out, "two\n");
  expect_left_alone(command, "is written in Go", options, {"--serial"});
}

TEST_F(HostNeighbours, ProgramThatIsLeftAloneLeavesNoRecordingAndTeachesNothing) {
  EXPECT_FALSE(std::filesystem::exists(RoundTrip({"fzf", "--version"}, {}, {"--serial"}).recording()));
  const Outcome learned = run_retread({"learn", "-c", folder / "constraints", "--", "fzf", "--version"});
  EXPECT_EQ(learned.status, 125) << learned;
  EXPECT_THAT(learned.err, HasSubstr("is written in Go"));
}

TEST_F(HostNeighbours, ThreadSanitizerRunsWithoutRetread) {
  for (const char* name : {"host_with_thread", "host_with_static_thread"}) {
    const Words command{test_program(name), "healthy"};
    if (run(command).status != 0)
      GTEST_SKIP() << "this kernel's addresses are too random for ThreadSanitizer";
    expect_left_alone(command, "needs the whole address space");
  }
}

TEST_F(HostNeighbours, AddressSanitizerIsRecordedAndProtected) {
  expect_unharmed({test_program("host_with_address"), "healthy"}, no_leak_search);
}

TEST_F(HostNeighbours, SearchForLeaksEndsOnlyTheRecording) {
  const Outcome outcome = RoundTrip({test_program("host_with_address"), "healthy"}).recorded();
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "ok\n");
}

TEST_F(HostNeighbours, ReportOfAddressSanitizerReplays) {
  const RoundTrip trip({test_program("host_with_address"), "overflow"});
  EXPECT_THAT(trip.recorded().err, HasSubstr("heap-buffer-overflow"));
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
