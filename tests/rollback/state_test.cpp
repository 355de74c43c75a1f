// A process that is rolled back is the same process to the kernel, to its parent and to those who share its
// memory.
#include "common/user_error.h"
#include "constraints/rollback/shared_writes.h"
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

// With a checkpoint that is on the disk, or with the one in memory from the start.
class ProcessState : public CriuTest, public testing::WithParamInterface<std::string> {
 protected:
  [[nodiscard]] bool needs_criu() const override { return GetParam() == "criu"; }

  Outcome crash_and_go_on(const Words& command) {
    File input;
    EXPECT_EQ(learn({"sh", "-c", test_program("process_state")}, 1).status, 0);
    Process service = start_with_input(protect_command(command, {"--rollback", GetParam()}), input);
    EXPECT_TRUE(service.wait_for_output("ready\n"));
    if (needs_criu()) {
      EXPECT_EQ(control(service, "checkpoint").err, "");
      EXPECT_GE(successful("dump"), 1U);
    }
    EXPECT_THAT(control(service, "status").out, HasSubstr("rollback     possible\n"));
    write_all(input, "\n", "its input");
    Outcome outcome = service.wait();
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_EQ(outcome.err, "");
    EXPECT_THAT(contents_of(log), HasSubstr(R"("outcome": "rolled-back", "kind": "crash")"));
    expect_nothing_left();
    return outcome;
  }

  std::string subject = test_program("process_state");
};

INSTANTIATE_TEST_SUITE_P(Kinds, ProcessState, testing::Values("restart", "criu"),
                         [](const auto& test) { return test.param; });

TEST_P(ProcessState, IsAllThereAfterARollback) {
  EXPECT_EQ(crash_and_go_on({subject, folder.path()}).out, "ready\nhelper\n0 faults\n");
}

TEST_P(ProcessState, OfAWorkerIsTooAndItsParentNoticesNothing) {
  EXPECT_EQ(crash_and_go_on({subject, folder.path(), "worker"}).out,
            "ready\nhelper\n0 faults\nthe parent has seen one worker\n");
}

TEST_P(ProcessState, IsTooUnderAScriptThatWaitsForTheProgram) {
  EXPECT_EQ(crash_and_go_on({"sh", "-c", R"("$0" "$1"; echo "status $?")", subject, folder.path()}).out,
            "ready\nhelper\n0 faults\nstatus 0\n");
}

TEST(SharedWrites, AreUndoneOnlyWhereNobodyElseHasWrittenSince) {
  const auto bytes = [](char first, char second) {
    return SharedBytes{{0x1000, std::string(8, first) + std::string(8, second)}};
  };
  EXPECT_EQ(writes_to_undo(bytes('a', 'a'), bytes('b', 'a'), bytes('b', 'x')),
            (SharedBytes{{0x1000, "aaaaaaaa"}}));
  EXPECT_EQ(writes_to_undo(bytes('a', 'a'), bytes('b', 'a'), bytes('a', 'x')), SharedBytes())
      << "the store had yet to be made";
  EXPECT_THROW(writes_to_undo(bytes('a', 'a'), bytes('b', 'a'), bytes('x', 'a')), UserError);
}

}  // namespace
}  // namespace retread::test
