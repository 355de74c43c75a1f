// CRIU checkpoints of healthy programs, which must notice neither those nor a rollback.
#include <future>

#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

using Checkpoints = CriuTest;

TEST_F(Checkpoints, LeaveThreadsInEveryKindOfWaitUndisturbed) {
  File input;
  // Training saw no wait that lasts, so a presumed order may be awaited in vain. That is not to end in a
  // warning.
  Process service = start_with_input(
      rollback_command("criu", {test_program("waiters")}, {"--max-overhead", "none"}), input);
  std::string expected;
  for (const std::string request :
       {"checkpoint", "rollback", "checkpoint", "checkpoint", "rollback", "rollback"}) {
    write_all(input, request + "\n", "its input");
    ASSERT_TRUE(service.wait_for_output(expected += request + "\n"));
    const Outcome answer = control(service, request);
    ASSERT_EQ(answer.status, 0) << answer;
  }
  EXPECT_EQ(contents_of(log).find("crash"), std::string::npos);
  for (const pid_t process : processes_left()) {
    // A helper may be ending.
    std::error_code gone;
    const fs::path clocks = fs::read_symlink("/proc/" + std::to_string(process) + "/ns/time", gone);
    EXPECT_TRUE(gone || clocks == fs::read_symlink("/proc/self/ns/time"));
  }
  input = File();
  const Outcome outcome = service.wait();
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, expected + "all released\n");
  EXPECT_EQ(outcome.err, "");
  EXPECT_GE(successful("restore"), 3U);
}

TEST_F(Checkpoints, ComeByTheIntervalAndOnlyTwoAreKept) {
  CounterService service(
      rollback_command("criu", {test_program("counter_service"), port}, {"--checkpoint-every", "0.05"}),
      options, port);
  ASSERT_TRUE(eventually([&] { return !service.counts() || successful("dump") >= 6; }));
  ASSERT_TRUE(service.counts());
  const Outcome listed = run({"sh", "-c", R"(ls "$0"/retread-rollback-*)", logs.path()});
  // A third may be under way.
  EXPECT_THAT(count_of("checkpoint-", listed.out), testing::AnyOf(2U, 3U)) << listed;
  EXPECT_EQ(service.stop().status, 0);
  expect_nothing_left();
}

TEST_F(Checkpoints, LetAProgramBehindAWrapperScriptBeRolledBack) {
  ASSERT_EQ(learn({"sh", "-c", test_program("batch_bugs")}, 1).status, 0);
  const Words wrapped{"sh", "-c", R"((echo once); exec "$0" lost_update)", test_program("batch_bugs")};
  const Outcome outcome = run(protect_command(wrapped, {"--rollback", "auto"}), options);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "once\nread one\nthen two\n");
  EXPECT_EQ(outcome.err, "");
}

// memcaslap cannot be told to stop, so one short run follows another until all has been done.
TEST_F(Checkpoints, AndForcedRollbacksKeepMemcachedsClientsAndValues) {
  ASSERT_EQ(learn({"memcached", "-V"}, 1).status, 0);
  Process service(protect_command({"memcached", "-u", "nobody", "-t", "4", "-l", "127.0.0.1", "-p", port},
                                  {"--rollback", "criu"}),
                  options);
  ASSERT_TRUE(wait_for_port(port));
  std::atomic<bool> more = true;
  auto loads = std::async(std::launch::async, [&] {
    std::vector<Outcome> outcomes;
    while (more && outcomes.size() < 100) {
      outcomes.push_back(run({"memcaslap", "-s", "127.0.0.1:" + port, "-T", "1", "-c", "8", "-X", "100", "-w",
                              "1k", "-v", "1", "-t", "4s"}));
    }
    return outcomes;
  });
  // A busy process may take a newer checkpoint during a dump, and a rollback to that one restores nothing.
  int rollbacks = 0;
  for (; successful("restore") < 5 && rollbacks < 25; ++rollbacks) {
    for (int round = 0; round < 4; ++round) EXPECT_EQ(control(service, "checkpoint").err, "");
    EXPECT_EQ(control(service, "rollback").err, "");
  }
  more = false;
  for (const Outcome& load : loads.get()) {
    EXPECT_EQ(load.status, 0);
    EXPECT_EQ(load.err, "");
    for (const char* fault : {"get_misses", "verify_misses", "verify_failed"})
      EXPECT_THAT(load.out, HasSubstr(std::string(fault) + ": 0\n"));
    EXPECT_THAT(load.out, testing::Not(testing::AnyOf(HasSubstr("cmd_get: 0\n"), HasSubstr("ERROR"))));
  }
  kill(service.id(), SIGTERM);
  const Outcome outcome = service.wait();
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, testing::Not(HasSubstr("retread")));
  EXPECT_GE(successful("dump"), 20U);
  EXPECT_GE(successful("restore"), 5U);
  EXPECT_THAT(contents_of(log),
              HasSubstr(R"("rolled-back", "kind": "requested", "count": )" + std::to_string(rollbacks)));
  expect_nothing_left();
}

}  // namespace
}  // namespace retread::test
