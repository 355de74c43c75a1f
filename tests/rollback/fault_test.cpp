// What goes wrong around a rollback must not reach the service, and must leave nothing behind.
#include <fcntl.h>

#include "recorder/recording/recording.h"
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

class RollbackFault : public CriuTest {
 protected:
  CounterService& start(const std::string& kind = "criu", const Words& launcher = {},
                        const Words& extra = {}) {
    service_ = std::make_unique<CounterService>(
        launcher + rollback_command(kind, {test_program("counter_service"), port}, extra), options, port);
    EXPECT_TRUE(service_->counts());
    return *service_;
  }

  Outcome checkpoint() { return service_->checkpoint(); }

  void expect_clean_end(const std::string& warning) {
    const Outcome outcome = service_->stop();
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.err, HasSubstr(warning));
    expect_nothing_left();
  }

  void expect_service_alone() {
    EXPECT_TRUE(eventually([this] { return processes_left().size() == 1 && fs::is_empty(logs.path()); }));
    EXPECT_TRUE(service_->counts('+', 1000));
    service_->stop(processes_left().at(0));
  }

  // Those of retread's children that have not left its session: the program, and a copy that is being made.
  [[nodiscard]] std::vector<pid_t> children_in_session() const {
    std::vector<pid_t> children = processes_left();
    std::erase_if(children, [retread = service_->id()](pid_t one) {
      return status_field(one, "PPid") != std::to_string(retread) || getsid(one) != getsid(retread);
    });
    return children;
  }

  // Stops the copy for a checkpoint while the program still waits for it. Returns its id, or zero.
  [[nodiscard]] pid_t stop_a_copy_half_way(pid_t server) const {
    for (int attempt = 0; attempt < 50; ++attempt) {
      const Process asking({retread_path(), "control", std::to_string(service_->id()), "checkpoint"});
      while (!status_field(asking.id(), "State").starts_with('Z')) {
        for (const pid_t copy : children_in_session()) {
          if (copy == server || kill(copy, SIGSTOP) != 0) continue;
          eventually([copy] { return status_field(copy, "State").find_first_of("RSD") != 0; });
          if (getsid(copy) == getsid(server)) return copy;
          kill(copy, SIGCONT);
        }
      }
    }
    return 0;
  }

  // Returns the ids of the program and of such a copy.
  std::pair<pid_t, pid_t> start_with_half_a_checkpoint() {
    start("restart");
    EXPECT_EQ(checkpoint().status, 0);
    const pid_t server = children_in_session().at(0);
    EXPECT_TRUE(service_->counts('c') && service_->counts('m'));
    return {server, stop_a_copy_half_way(server)};
  }

  std::unique_ptr<CounterService> service_;
};

TEST_F(RollbackFault, WithoutCriuThatKindIsRefusedAndAutoSaysWhy) {
  options.environment.back() = "RETREAD_CRIU=" + folder / "missing";
  const Outcome refused = run(rollback_command("criu", {test_program("batch_bugs"), "lost_update"}), options);
  EXPECT_EQ(refused.status, 125);
  EXPECT_EQ(refused.out, "");
  EXPECT_THAT(refused.err, HasSubstr("cannot use --rollback criu: cannot run " + folder / "missing"));
  EXPECT_TRUE(start("auto").counts('r'));
  expect_clean_end("retread: using --rollback restart, because cannot run");
}

TEST_F(RollbackFault, ACriuThatCannotRestoreIsFoundOutAtTheStart) {
  folder.write("fault", "[[ $1 == dump ]] || { echo 'Error (x.c:1): no vDSO'; exit 1; }");
  EXPECT_TRUE(start("auto").counts('r'));
  expect_clean_end("does not work here: criu restore failed: no vDSO");
}

TEST_F(RollbackFault, ARequestWaitsForASlowTrialOfCriu) {
  folder.write("fault", "[[ -e begun ]] || { touch begun; sleep 1; }");
  const Process service(rollback_command("criu", {test_program("counter_service"), port}), options);
  ASSERT_TRUE(eventually([this] { return fs::exists(folder / "begun"); }));
  const Outcome answer = control(service, "status");
  EXPECT_EQ(answer.status, 0) << answer;
}

TEST_F(RollbackFault, ADumpThatDiesHalfWayLeavesItsCheckpointInMemory) {
  CounterService& service = start();
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", "[[ $1 != dump ]] || ulimit -f 256");
  EXPECT_THAT(checkpoint().err, HasSubstr("criu dump failed"));
  EXPECT_TRUE(service.counts('r'));
  EXPECT_THAT(contents_of(log), HasSubstr("checkpoint-failed"));
  expect_clean_end("cannot take a checkpoint");
}

TEST_F(RollbackFault, ARestoreThatFailsLateFallsBackToTheStart) {
  CounterService& service = start();
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", R"([[ $1 != restore ]] || { "$criu" "$@"; exit 1; })");
  EXPECT_TRUE(service.counts('r', 2));
  expect_clean_end("cannot restore a checkpoint: criu restore failed");
}

TEST_F(RollbackFault, ARecoveryEndsAtItsLimit) {
  CounterService& service = start("criu", {}, {"--rollback-limit", "0.5"});
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", "[[ $1 != restore ]] || sleep 1000");
  EXPECT_THAT(control(service, "rollback").err, HasSubstr("no replay has reached a cut within 0.5 s"));
  EXPECT_TRUE(service.counts());
  expect_clean_end("");
}

// The restore never ends, so only the signal can end the recovery.
TEST_F(RollbackFault, ARequestToEndCutsARecoveryShortAndNoCriuIsLeft) {
  CounterService& service = start("criu", {}, {"--rollback-limit", "1000"});
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", "[[ $1 != restore ]] || { echo $$ >begun; sleep 1000; }");
  Process drill({retread_path(), "control", std::to_string(service.id()), "rollback"});
  ASSERT_TRUE(eventually([this] { return fs::exists(folder / "begun") && !fs::is_empty(folder / "begun"); }));
  expect_clean_end("");
  EXPECT_THAT(drill.wait().err,
              testing::AnyOf(HasSubstr("it has been told to end"), HasSubstr("has not answered")));
  EXPECT_NE(kill(-std::stoi(contents_of(folder / "begun")), 0), 0);
}

TEST_F(RollbackFault, ADamagedImageIsNeverRun) {
  CounterService& service = start();
  ASSERT_EQ(checkpoint().status, 0);
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(logs.path())) {
    if (entry.path().filename() == "pages-1.img")
      write_all(open_file(entry.path(), O_WRONLY), "damage", "an image");
  }
  EXPECT_TRUE(service.counts('r', 2));
  expect_clean_end("its images are damaged");
}

TEST_F(RollbackFault, AFullDiskEndsRollbackAndNotTheService) {
  const Words small_disk{
      "unshare", "-m", "sh", "-c", R"(mount -t tmpfs -o size=128m none "$TMPDIR" && exec "$@")", "sh"};
  if (run(small_disk + Words{"true"}, options).status != 0) GTEST_SKIP() << "cannot mount a tmpfs";
  CounterService& service = start("criu", small_disk);
  ASSERT_EQ(checkpoint().status, 0);
  const std::string filler = "/proc/" + std::to_string(service.id()) + "/root" + logs / "filler";
  const auto fill_all_but = [&filler](std::uintmax_t room) {
    const File file = open_file(filler, O_WRONLY | O_CREAT | O_TRUNC);
    return posix_fallocate(file.get(), 0, static_cast<off_t>(fs::space(filler).available - room)) == 0;
  };
  ASSERT_TRUE(fill_all_but(4U << 20U));
  EXPECT_THAT(checkpoint().err, HasSubstr("the disk has no room"));
  EXPECT_TRUE(service.counts('r'));
  ASSERT_TRUE(fill_all_but(0));
  EXPECT_TRUE(service.counts('+', 10'000));
  EXPECT_TRUE(eventually([this] { return contents_of(log).find("log-full") != std::string::npos; }));
  expect_clean_end("the disk is full");
}

TEST_F(RollbackFault, TheServiceOutlivesItsSupervisor) {
  CounterService& service = start();
  ASSERT_EQ(checkpoint().status, 0);
  ASSERT_TRUE(service.counts('r'));
  kill(service.id(), SIGKILL);
  expect_service_alone();
}

TEST_F(RollbackFault, ACheckpointThatIsUnderWayDoesNotAnswerARequest) {
  folder.write("fault", "[[ $(wc -l <criu-calls) != 2 ]] || { touch begun; sleep 1; }");
  CounterService& service = start("criu", {}, {"--checkpoint-every", "3"});
  ASSERT_TRUE(eventually([&] { return !service.counts() || fs::exists(folder / "begun"); }));
  ASSERT_EQ(checkpoint().status, 0);
  EXPECT_GE(successful("dump"), 2U);
  expect_clean_end("");
}

TEST_F(RollbackFault, ARollbackEndsTheCopyOfACheckpointThatItInterrupts) {
  const auto [server, copy] = start_with_half_a_checkpoint();
  ASSERT_NE(copy, 0);
  EXPECT_EQ(control(*service_, "rollback").err, "");
  EXPECT_EQ(status_field(copy, "State"), "");
  EXPECT_TRUE(service_->counts());
  expect_clean_end("");
}

TEST_F(RollbackFault, AProcessThatIsKilledInACheckpointLeavesNoCopy) {
  const auto [server, copy] = start_with_half_a_checkpoint();
  ASSERT_NE(copy, 0);
  kill(server, SIGKILL);
  EXPECT_EQ(service_->wait().status, 128 + SIGKILL);
  expect_nothing_left();
}

TEST_F(RollbackFault, TheServiceOutlivesASupervisorKilledInADump) {
  start();
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", "kill -KILL $PPID");
  EXPECT_NE(checkpoint().status, 0);
  expect_service_alone();
}

TEST_F(RollbackFault, TheServiceOutlivesASupervisorKilledInARestore) {
  const CounterService& service = start();
  ASSERT_EQ(checkpoint().status, 0);
  folder.write("fault", R"("$criu" "$@"; kill -KILL $PPID; exit)");
  EXPECT_NE(control(service, "rollback").status, 0);
  expect_service_alone();
}

}  // namespace
}  // namespace retread::test
