// `protect --heal`, and the guards that it finds on their way to other processes.
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

using testing::Not;

class Healing : public CriuTest {
 protected:
  [[nodiscard]] bool needs_criu() const override { return false; }
  [[nodiscard]] Words healing(const Words& command, const std::string& kind = "restart") const {
    return protect_command(command, {"--heal", "--rollback", kind});
  }
  [[nodiscard]] std::string logged() const { return contents_of(log); }
  [[nodiscard]] bool heals() const {
    return eventually([this] { return logged().find(R"("outcome": "healed")") != std::string::npos; });
  }
  // Leaves a file with a guard against request 'r'.
  void heal_a_service() {
    CounterService service(healing({test_program("counter_service"), port}), options, port);
    ASSERT_TRUE(service.counts('r'));
    ASSERT_TRUE(heals());
    ASSERT_EQ(service.stop().status, 0);
    fs::remove(log);
  }
};

class HealingFromACheckpoint : public Healing {
 protected:
  [[nodiscard]] bool needs_criu() const override { return true; }
};

TEST_F(HealingFromACheckpoint, GuardsTheRunningServiceAndItsNextRun) {
  {
    CounterService service(protect_command({test_program("counter_service"), port}, {"--heal"}), options,
                           port);
    ASSERT_TRUE(service.counts('+', 100));
    ASSERT_EQ(service.checkpoint().status, 0);
    ASSERT_EQ(service.checkpoint().status, 0);
    ASSERT_TRUE(service.counts('r'));
    ASSERT_TRUE(heals());
    EXPECT_TRUE(service.counts('r', 5));
    // To a checkpoint that is older than the guard.
    EXPECT_EQ(control(service, "rollback").err, "");
    EXPECT_TRUE(service.counts('r', 5));
    const Outcome outcome = service.stop();
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.err,
                testing::MatchesRegex(
                    "retread: healed: [^\n]* counter_service.c:[0-9]+; its recording is in [^\n]*\n"));
  }
  EXPECT_EQ(count_of(R"("kind": "crash")", logged()), 1U) << logged();
  EXPECT_THAT(logged(), HasSubstr(R"("outcome": "stalled", "kind": "hot-fix")"));
  const std::string kept = fs::directory_iterator(constraints + ".failures")->path();
  EXPECT_THAT(
      run_retread({"report", log}).out,
      testing::AllOf(HasSubstr("healed 1 time"), HasSubstr("in reload"), HasSubstr("recorded in " + kept)));
  EXPECT_THAT(run_retread({"show", kept}).out, HasSubstr("at a checkpoint"));
  EXPECT_EQ(run_retread({"replay", kept}, options).status, 128 + SIGSEGV);

  fs::remove(log);
  port = free_port();
  CounterService again(protect_command({test_program("counter_service"), port}, {"--heal"}), options, port);
  EXPECT_TRUE(again.counts('r', 3));
  EXPECT_EQ(again.stop().err, "");
  EXPECT_THAT(logged(), Not(HasSubstr("rolled-back")));
  expect_nothing_left();
}

TEST_F(Healing, EndsADeadlockForGood) {
  CounterService service(healing({test_program("counter_service"), port}), options, port);
  ASSERT_TRUE(service.counts('d'));
  ASSERT_TRUE(heals());
  EXPECT_TRUE(service.counts('d', 3));
  EXPECT_EQ(service.stop().status, 0);
  EXPECT_EQ(count_of(R"("kind": "deadlock")", logged()), 1U) << logged();
}

TEST_F(Healing, MakesTheNextStartImmuneWhereThereIsNoWayBack) {
  for (const auto& [way, kind] : {std::pair("stuck", "restart"), {"crash", "off"}}) {
    fs::remove(constraints);
    const Words command = healing({test_program("insistent"), way}, kind);
    const Outcome first = run(command, options);
    EXPECT_EQ(first.status, 128 + SIGSEGV) << first;
    EXPECT_THAT(first.err, HasSubstr("retread: healed: "));
    const Outcome second = run(command, options);
    EXPECT_EQ(second.out + second.err, "done\n") << way;
  }
}

TEST_F(Healing, ClaimsNothingOfACrashThatIsNoRace) {
  CounterService service(healing({test_program("counter_service"), port}), options, port);
  ASSERT_TRUE(service.counts());
  const Outcome outcome = service.crash();
  EXPECT_EQ(outcome.status, 128 + SIGABRT);
  EXPECT_THAT(outcome.err, HasSubstr("cannot heal the failure"));
  EXPECT_THAT(logged(), Not(HasSubstr("healed")));
}

TEST_F(Healing, WithdrawsAGuardThatDoesHarm) {
  ASSERT_THAT(run(healing({test_program("insistent"), "crash"}), options).err, HasSubstr("healed"));
  const Outcome outcome = run(healing({test_program("insistent"), "insist"}, "off"), options);
  EXPECT_EQ(outcome.out, "done\n");
  EXPECT_THAT(outcome.err, HasSubstr("withdrew the guard at insistent.c:"));
  EXPECT_THAT(logged(), HasSubstr(R"("kind": "withdrawn")"));
  EXPECT_THAT(run_retread({"show", constraints}).out,
              HasSubstr("0 proven and 0 presumed in force; 0 tested, 1 allowed"));
}

TEST_F(Healing, ReachesAFleetByMergeAndReload) {
  const std::string fleet = folder / "fleet.json";
  ASSERT_EQ(run_retread({"protect", "-c", fleet, "--heal", "--rollback", "off", "--", "true"}).status, 0);
  std::deque<CounterService> others;
  for (const char* kind : {"off", "restart"}) {
    const std::string own_port = free_port();
    others.emplace_back(Words{retread_path(), "protect", "-c", fleet, "--log", folder / "fleet.jsonl",
                              "--rollback", kind, "--", test_program("counter_service"), own_port},
                        options, own_port);
    ASSERT_TRUE(others.back().counts());
  }
  ASSERT_NO_FATAL_FAILURE(heal_a_service());
  ASSERT_EQ(run_retread({"merge", "-o", fleet, fleet, constraints}).status, 0);
  for (CounterService& service : others) {
    EXPECT_THAT(control(service, "reload").out,
                testing::AllOf(HasSubstr("1 proven and 0 presumed in force"), Not(HasSubstr("restart"))));
    EXPECT_TRUE(service.counts('r', 3));
    EXPECT_EQ(service.stop().status, 0);
  }
  EXPECT_THAT(contents_of(folder / "fleet.jsonl"),
              testing::AllOf(HasSubstr(R"("stalled", "kind": "hot-fix")"), Not(HasSubstr("crash"))));
}

TEST_F(Healing, ReachesAProcessThatWasStartedWithoutRetreadAndLeavesItAgain) {
  ASSERT_NO_FATAL_FAILURE(heal_a_service());
  port = free_port();
  CounterService service({test_program("counter_service"), port}, options, port);
  ASSERT_TRUE(service.counts());
  const std::string caught = status_field(service.id(), "SigCgt");
  const Words attach{retread_path(), "protect", "-c",       constraints,
                     "--log",        log,       "--attach", std::to_string(service.id())};
  for (int round = 0; round < repetitions(3, 100); ++round) {
    Process guard(attach, options);
    ASSERT_TRUE(eventually([&] { return control(guard, "status").status == 0; }));
    EXPECT_TRUE(service.counts('r', 2));
    EXPECT_THAT(run(attach, options).err, HasSubstr("another retread is attached to it"));
    kill(guard.id(), SIGTERM);
    const Outcome outcome = guard.wait();
    ASSERT_EQ(outcome.status, 0) << outcome;
    EXPECT_TRUE(service.counts('+', 10));
    EXPECT_EQ(status_field(service.id(), "SigCgt"), caught);
  }
  EXPECT_THAT(logged(), HasSubstr(R"("stalled", "kind": "hot-fix")"));
  EXPECT_FALSE(service.counts('r'));
  EXPECT_EQ(service.wait().status, 128 + SIGSEGV);
}

TEST_F(Healing, AttachesToNothingThatItCannotProtect) {
  ASSERT_NO_FATAL_FAILURE(heal_a_service());
  const Process other({"sleep", "100"});
  ASSERT_TRUE(eventually([&] { return status_field(other.id(), "Name") == "sleep"; }));
  const Words attach{"protect", "-c", constraints, "--attach"};
  expect_refusal(run_retread(attach + Words{std::to_string(other.id())}),
                 "has no guard for its program or its libraries");
  EXPECT_THAT(proc_file(other.id(), "maps"), Not(HasSubstr("retread")));
  expect_refusal(run_retread(attach + Words{"2147483647"}), "there is no such process");
  expect_refusal(run_retread(attach + Words{"1", "--heal"}), "need a program that retread has started");
}

}  // namespace
}  // namespace retread::test
