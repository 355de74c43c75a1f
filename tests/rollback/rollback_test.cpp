// `protect --rollback` on crashes and deadlocks, under both kinds of checkpoint.
#include <future>
#include <numeric>

#include "common/messages.h"
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

class Rollback : public CriuTest, public testing::WithParamInterface<std::string> {
 protected:
  [[nodiscard]] bool needs_criu() const override { return GetParam() == "criu"; }
  Words protected_command(const Words& command, const Words& extra = {}) {
    return rollback_command(GetParam(), command, extra);
  }
  [[nodiscard]] std::string logged() const { return contents_of(log); }
};

INSTANTIATE_TEST_SUITE_P(Kinds, Rollback, testing::Values("restart", "criu"),
                         [](const auto& test) { return test.param; });

TEST_P(Rollback, AvoidsBugsWithoutRepeatingOutputOrLosingInput) {
  for (const char* bug : {"lost_update", "early_use", "double_free"}) {
    const Words command{test_program("batch_bugs"), bug};
    ASSERT_GT(run(command, options).status, 128) << bug;
    fs::remove(log);
    const Outcome outcome = run(protected_command(command), options);
    EXPECT_EQ(outcome.status, 0) << bug << outcome;
    EXPECT_EQ(outcome.out, "read one\nthen two\n") << bug;
    EXPECT_EQ(outcome.err, "") << bug;
    EXPECT_THAT(logged(), HasSubstr(R"("outcome": "rolled-back", "kind": "crash")")) << bug;
    expect_nothing_left();
  }
}

TEST_P(Rollback, GoesBackPastTheWordsThatACrashBrings) {
  ASSERT_EQ(protect({"true"}, {"--heal", "--rollback", "off"}).status, 0);
  const Words rollback{"--rollback", GetParam()};
  const Outcome noisy = run(protect_command({test_program("insistent"), "noisy"}, rollback), options);
  EXPECT_EQ(noisy.out + noisy.err, "done\nno answer\n");
  const Outcome handled = run(protect_command({test_program("insistent"), "handled"}, rollback), options);
  EXPECT_EQ(handled.out + handled.err, "done\n");
}

TEST_P(Rollback, NeverTakesAProgramOutOfItsSandbox) {
  const Outcome outcome = run(protected_command({test_program("batch_bugs"), "sandboxed"}), options);
  EXPECT_EQ(outcome.status, 128 + SIGABRT) << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("cannot roll back the program's crash: it has called seccomp"));
}

TEST_P(Rollback, EndsAStandstillAfterALostWakeUp) {
  const Outcome outcome = run(protected_command({test_program("batch_bugs"), "lost_wakeup"}), options);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "read one\nthen two\n");
  EXPECT_THAT(logged(), HasSubstr(R"("outcome": "rolled-back", "kind": "deadlock")"));
}

TEST_P(Rollback, LosesNoThreadWhoseLastEventsAReplayPassesOver) {
  File input;
  Process service = start_with_input(protected_command({test_program("last_events")}), input);
  std::string expected;
  for (const std::string line : {"one\n", "two\n"}) {
    write_all(input, line, "its input");
    ASSERT_TRUE(service.wait_for_output(expected += line));
    const Outcome answer = control(service, "rollback");
    ASSERT_EQ(answer.status, 0) << answer;
  }
  input = File();
  const Outcome outcome = service.wait();
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, expected + "all released\n");
  EXPECT_THAT(logged(), testing::Not(HasSubstr("deadlock")));
}

TEST_P(Rollback, FinishesAnExitOfWhichOnlyTheBeginningIsKept) {
  const Outcome outcome = run(protected_command({test_program("half_exited"), folder / "made"}), options);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "joined\n");
  EXPECT_THAT(logged(), HasSubstr(R"("outcome": "rolled-back", "kind": "crash")"));
}

TEST_P(Rollback, LetsAThreadGiveMemoryBackAsItExits) {
  const Outcome outcome = run(protected_command({test_program("leavers")}), options);
  EXPECT_EQ(outcome.out + outcome.err, "done\n") << outcome;
}

TEST_P(Rollback, KeepsAServicesConnectionsAndCounter) {
  Process service(protected_command({test_program("counter_service"), port}, {"--checkpoint-every", "0.5"}),
                  options);
  ASSERT_TRUE(wait_for_port(port));
  std::array<File, 3> connections{connect_to(port), connect_to(port), connect_to(port)};
  const std::string first = ask(connections[0], '+');
  const std::string process = first.substr(first.find(' '));
  int count = 1;
  constexpr int rollbacks = 50;
  for (int round = 0; round <= rollbacks; ++round) {
    const char request = round == rollbacks ? 'd' : "ra"[round % 2];
    ASSERT_EQ(ask(connections[round % 3], request), std::to_string(++count) + process)
        << "in round " << round << service.wait();
    for (const File& connection : connections)
      ASSERT_EQ(ask(connection, '+'), std::to_string(++count) + process);
    ASSERT_EQ(ask(connect_to(port), '+'), std::to_string(++count) + process);
  }
  for (const File& connection : connections) {
    shutdown(connection.get(), SHUT_WR);
    char byte = 0;
    EXPECT_EQ(recv(connection.get(), &byte, 1, 0), 0) << "the service's close has not closed it";
  }
  kill(service.id(), SIGTERM);
  const Outcome outcome = service.wait();
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, std::to_string(count) + " requests\n");
  EXPECT_EQ(outcome.err, "");
  EXPECT_THAT(logged(),
              testing::AllOf(
                  HasSubstr(R"("rolled-back", "kind": "crash", "count": )" + std::to_string(rollbacks)),
                  HasSubstr(R"("rolled-back", "kind": "deadlock")"), testing::Not(HasSubstr("unresolved"))));
  EXPECT_THAT(run_retread({"report", log}).out, HasSubstr("rolled back"));
  expect_nothing_left();
}

// Here the race is there all the time, so the replay must get past it too.
TEST_P(Rollback, KeepsConcurrentClientsOfAServiceThatRacesAllTheTime) {
  Process service(protected_command({test_program("counter_service"), port}, {"--checkpoint-every", "0.5"}),
                  options);
  ASSERT_TRUE(wait_for_port(port));
  ASSERT_THAT(ask(connect_to(port), 'c'), testing::StartsWith("1 "));
  const std::size_t rollbacks = repetitions(5, 50);
  const auto client = [&] {
    const File connection = connect_to(port);
    std::vector<long> totals;
    do {
      totals.push_back(std::strtol(ask(connection, 'u').c_str(), nullptr, 10));
    } while (totals.back() != 0 && totals.size() < 1'000'000 &&
             count_of("rolled-back", logged()) < rollbacks);
    return totals;
  };
  std::array clients{std::async(std::launch::async, client), std::async(std::launch::async, client),
                     std::async(std::launch::async, client)};
  std::vector<long> totals;
  for (auto& finished : clients) std::ranges::copy(finished.get(), std::back_inserter(totals));
  kill(service.id(), SIGTERM);
  const Outcome outcome = service.wait();
  ASSERT_EQ(outcome.out, std::to_string(totals.size() + 1) + " requests\n") << outcome;
  std::ranges::sort(totals);
  std::vector<long> each_once(totals.size());
  std::iota(each_once.begin(), each_once.end(), 2);
  EXPECT_EQ(totals, each_once);
  EXPECT_GE(count_of("rolled-back", logged()), rollbacks);
}

TEST_P(Rollback, LetsACrashThatNoScheduleAvoidsThroughWithItsRecording) {
  CounterService service(protected_command({test_program("counter_service"), port}), options, port);
  EXPECT_TRUE(service.counts('r'));
  const Outcome outcome = service.crash();
  EXPECT_EQ(outcome.status, 128 + SIGABRT);
  EXPECT_THAT(outcome.err, HasSubstr("failed in 4 other orders"));
  EXPECT_THAT(logged(), HasSubstr(R"("outcome": "unresolved", "kind": "crash")"));
  const std::string kept = fs::directory_iterator(logs.path())->path();
  EXPECT_THAT(outcome.err, HasSubstr(kept));
  EXPECT_EQ(run_retread({"replay", kept}).status, 128 + SIGABRT);
}

TEST_P(Rollback, EndsAtAFullLogOnlyWithoutCriu) {
  CounterService service(protected_command({test_program("counter_service"), port},
                                           {"--max-log", "4M", "--metrics", folder / "metrics"}),
                         options, port);
  // In steps, since a dump takes its time however little room the log has.
  // How much a request logs depends on libc.
  const auto has_to_fill = [this] { return !needs_criu() && logged().find("log-full") == std::string::npos; };
  for (int step = 0; step < 16 || (step < 64 && has_to_fill()); ++step) {
    ASSERT_TRUE(service.counts('+', 2000));
    ASSERT_EQ((needs_criu() ? service.checkpoint() : control(service, "status")).status, 0);
  }
  EXPECT_EQ(logged().find("log-full") == std::string::npos, needs_criu());
  if (!needs_criu()) {
    EXPECT_THAT(control(service, "status").out, HasSubstr("rollback     not possible: its log has outgrown"));
    EXPECT_THAT(contents_of(folder / "metrics"), testing::ContainsRegex("retread_rollback_possible[^ ]* 0"));
    EXPECT_THAT(service.crash().err,
                HasSubstr("rollback is not possible now: its log has outgrown the limit"));
    return;
  }
  ASSERT_TRUE(service.counts('r'));
  EXPECT_THAT(service.crash().err, HasSubstr("failed in 4 other orders"));
  const std::string kept = fs::directory_iterator(logs.path())->path();
  EXPECT_THAT(run_retread({"show", kept}).out, HasSubstr("at a checkpoint"));
  EXPECT_LE(fs::file_size(kept + "/events"), 4U << 20U);
  const Outcome replayed = run_retread({"replay", kept}, options);
  EXPECT_EQ(replayed.status, 128 + SIGABRT) << replayed;
}

TEST_P(Rollback, KeepsPipesATerminalAndAFileBeingAppendedTo) {
  const std::string command = shell_words(protected_command({test_program("batch_bugs"), "lost_update"}));
  const std::string file = folder.write("file", "before\n");
  EXPECT_EQ(run({"sh", "-c", "cat | " + command + " | cat"}, options).out, "read one\nthen two\n");
  EXPECT_EQ(run({"sh", "-c", command + " >>" + file}, options).status, 0);
  EXPECT_EQ(contents_of(file), "before\nread one\nthen two\n");
  const Outcome on_terminal = run({"script", "-qec", command, "/dev/null"}, options);
  EXPECT_EQ(on_terminal.status, 0);
  EXPECT_THAT(on_terminal.out, testing::EndsWith("read one\r\nthen two\r\n"));
  EXPECT_EQ(count_of("read one", on_terminal.out), 1U);
}

TEST_P(Rollback, NeitherRepeatsAChildNorLosesASignalFromKill) {
  const Outcome outcome = run(protected_command({"sh", "-c", "(echo once); kill -SEGV $$"}), options);
  EXPECT_EQ(outcome.status, 128 + SIGSEGV);
  EXPECT_EQ(outcome.out + outcome.err, "once\n");
}

}  // namespace
}  // namespace retread::test
