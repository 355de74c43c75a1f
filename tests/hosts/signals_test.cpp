// The runtime stands in for every handler, and the program cannot tell.
#include <csignal>

#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

class HostSignals : public Host {
 protected:
  std::string program = test_program("host_masks");
};

TEST_F(HostSignals, BlockedSignalOfAFaultWaits) { expect_unharmed({program, "blocked-faults"}); }

TEST_F(HostSignals, RealFaultKillsWhileBlocked) { expect_killed_by(SIGILL, {program, "real-fault"}); }

TEST_F(HostSignals, HandlerRunsUnderTheMaskOfTheWait) { expect_unharmed({program, "temporary"}); }

TEST_F(HostSignals, HandlerRunsOnTheStackThatItAskedFor) { expect_unharmed({program, "alternate-stack"}); }

TEST_F(HostSignals, BacktraceInAHandlerReplays) { expect_unharmed({program, "backtrace"}); }

TEST_F(HostSignals, MaskOutlastsAnExec) { expect_unharmed({program, "across-exec"}); }

TEST_F(HostSignals, BlockedThreadIsCancelled) {
  expect_unharmed({program, "cancel", "read", "poll", "sleep", "semaphore", "condition"});
}

}  // namespace
}  // namespace retread::test
