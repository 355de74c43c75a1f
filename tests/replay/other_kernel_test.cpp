// A recording from a kernel whose vDSO and auxiliary vector have other sizes. There is only one kernel here,
// so the recorded programs are changed under ptrace as they start.
#include <gmock/gmock.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <filesystem>

#include "recorder/in_process/log_reader.h"
#include "recorder/recording/recording.h"
#include "replayer/start_shift.h"
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class OtherKernel : public testing::TestWithParam<StartShift> {
 protected:
  // The script shows the addresses of its two programs, and calls the vDSO directly.
  Outcome record(const std::string& output, StartShift shift) const {
    const std::string script = R"("$0" addresses; "$0" clocks; "$1"; echo $$)";
    Process recorder({"sh", "-c", R"(kill -STOP $$; exec "$@")", "sh", retread_path(), "record", "-o", output,
                      "--", "/bin/bash", "-c", script, test_program("behaviours"),
                      test_program("goroutines_with_libc")});
    waitpid(recorder.id(), nullptr, WUNTRACED);
    EXPECT_EQ(ptrace(PTRACE_SEIZE, recorder.id(), nullptr,
                     PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                         PTRACE_O_TRACECLONE),
              0);
    kill(recorder.id(), SIGCONT);
    // The recorder's end shows only once its threads' ends have been taken, and is left for `wait`.
    for (siginfo_t next{}; waitid(P_ALL, 0, &next, WEXITED | WNOWAIT | __WALL) == 0 &&
                           (next.si_pid != recorder.id() || next.si_code == CLD_TRAPPED);) {
      int status = 0;
      const pid_t process = waitpid(next.si_pid, &status, __WALL);
      const int event = status >> 16;
      std::error_code gone;
      const bool is_tool =
          std::filesystem::equivalent("/proc/" + std::to_string(process) + "/exe", retread_path(), gone);
      if (event == PTRACE_EVENT_EXEC && !is_tool && shift != StartShift()) shift_start(process, shift);
      ptrace(PTRACE_CONT, process, nullptr, event == 0 ? WSTOPSIG(status) : 0);
    }
    return recorder.wait();
  }

  // Its stack and its libraries.
  static std::pair<Address, Address> start_of(const std::string& path) {
    const Recording recording(path);
    const std::vector<Chunk> index = index_chunks(recording.events());
    LoggedEvent start;
    EXPECT_TRUE(LogReader(chunks_of(index, 0, ThreadId::main)).next(start));
    return {start.object, find_item(start.payload, ItemKind::first_mapping).value().first};
  }

  TempFolder folder;
};

TEST_P(OtherKernel, IsNoObstacle) {
  const Outcome recorded = record(folder / "recording", GetParam());
  ASSERT_EQ(recorded.status, 0) << recorded;
  const Outcome replayed = run_retread({"replay", folder / "recording"});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, recorded.out);

  ASSERT_EQ(run_retread({"pack", folder / "recording", "-o", folder / "pack"}).status, 0);
  EXPECT_EQ(run_retread({"replay", folder / "pack"}).out, recorded.out);

  ASSERT_EQ(record(folder / "plain", {}).status, 0);
  EXPECT_NE(start_of(folder / "recording"), start_of(folder / "plain"));
}

INSTANTIATE_TEST_SUITE_P(Each, OtherKernel,
                         testing::Values(StartShift{-0x2000, 0}, StartShift{0x2000, 0}, StartShift{0, -32},
                                         StartShift{0x4000, 16}),
                         [](const auto& test) { return std::to_string(test.index); });

}  // namespace
}  // namespace retread::test
