// retread stands in for the program: what is sent to either reaches the program once.
#include <fcntl.h>

#include <csignal>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

using Signals = CliTest;

std::string signals_taken(const Outcome& outcome) { return outcome.out.substr(outcome.out.find('\n') + 1); }

TEST_F(Signals, SentToRetreadReachTheProgram) {
  Process recorder(record_command({test_program("signal_counter")}));
  ASSERT_TRUE(recorder.wait_for_output("ready\n"));
  for (const int signal : {SIGHUP, SIGINT, SIGUSR1, SIGABRT, SIGTERM}) {
    kill(recorder.id(), signal);
    ASSERT_TRUE(recorder.wait_for_output(sigabbrev_np(signal)));
  }
  const Outcome outcome = recorder.wait();
  EXPECT_EQ(signals_taken(outcome), "HUP\nINT\nUSR1\nABRT\nTERM\n");
  EXPECT_EQ(outcome.status, 7);
  EXPECT_TRUE(manifest().seal);
}

TEST_F(Signals, FromTheTerminalAreNotDoubled) {
  const File terminal(posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC));
  ASSERT_EQ(unlockpt(terminal.get()), 0);
  const std::string on_terminal =
      "setsid --ctty \"$@\" <" + std::string(ptsname(terminal.get())) + " & echo $! >leader; wait $!";
  Process shell(Words{"sh", "-c", on_terminal, "sh"} + record_command({test_program("signal_counter")}),
                {.folder = folder.path()});
  ASSERT_TRUE(shell.wait_for_output("ready\n"));
  ASSERT_TRUE(
      eventually([&] { return fs::exists(folder / "leader") && fs::file_size(folder / "leader") > 0; }));
  const pid_t recorder = std::stoi(contents_of(folder / "leader"));

  // retread is held until the program has taken its SIGINT, so that a second one could not merge with it.
  kill(recorder, SIGSTOP);
  ASSERT_TRUE(eventually([&] { return state_of(recorder) == 'T'; }));
  write_all(terminal, "\003", "the terminal");
  EXPECT_TRUE(shell.wait_for_output("INT\n"));
  kill(recorder, SIGCONT);
  kill(recorder, SIGTERM);
  EXPECT_EQ(signals_taken(shell.wait()), "INT\nTERM\n");
}

TEST_F(Signals, SentByTheProgramToItsGroupAreNotDoubled) {
  const Outcome outcome = record({"sh", "-c", "trap 'echo got' USR1; kill -USR1 0; sleep 0.2"});
  EXPECT_EQ(outcome.out, "got\n");
  EXPECT_EQ(outcome.status, 0) << outcome;
}

TEST_F(Signals, RetreadStopsAndContinuesWithTheProgram) {
  Process recorder(record_command({test_program("signal_counter")}));
  ASSERT_TRUE(recorder.wait_for_output("ready\n"));
  const pid_t program = std::stoi(recorder.output());
  kill(recorder.id(), SIGTSTP);
  ASSERT_TRUE(eventually([&] { return state_of(program) == 'T' && state_of(recorder.id()) == 'T'; }));
  kill(recorder.id(), SIGCONT);
  kill(recorder.id(), SIGTERM);
  EXPECT_EQ(recorder.wait().status, 7);
}

}  // namespace
}  // namespace retread::test
