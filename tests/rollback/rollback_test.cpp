// `protect --rollback restart`, under constraints that know nothing of the bugs.
#include <gmock/gmock.h>
#include <sys/socket.h>

#include <csignal>
#include <filesystem>

#include "tests/support/loopback.h"
#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

class Rollback : public testing::Test {
 protected:
  Words protected_command(const Words& command, const Words& extra = {}) {
    EXPECT_EQ(run_retread({"learn", "-c", folder / "constraints", "--runs", "1", "--", command[0]}).status,
              0);
    return Words{retread_path(), "protect",      "-c",         folder / "constraints",
                 "--log",        folder / "log", "--rollback", "restart"} +
           extra + Words{"--"} + command;
  }

  [[nodiscard]] std::string log() const { return contents_of(folder / "log"); }

  // Empty if the connection has been closed.
  static std::string ask(const File& connection, char request) {
    const timeval patience{60, 0};
    setsockopt(connection.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    send(connection.get(), &request, 1, MSG_NOSIGNAL);
    std::string reply;
    for (char byte = 0; recv(connection.get(), &byte, 1, 0) == 1 && byte != '\n';) reply += byte;
    return reply;
  }

  TempFolder folder;
  TempFolder logs;
  RunOptions options{.input = "one\ntwo\n", .environment = {"TMPDIR=" + logs.path()}};
  std::string port = free_port();
};

TEST_F(Rollback, AvoidsBugsWithoutRepeatingOutputOrLosingInput) {
  for (const char* bug : {"lost_update", "early_use", "double_free"}) {
    const Words command{test_program("batch_bugs"), bug};
    ASSERT_GT(run(command, options).status, 128) << bug;
    std::filesystem::remove(folder / "log");
    const Outcome outcome = run(protected_command(command), options);
    EXPECT_EQ(outcome.status, 0) << bug << outcome;
    EXPECT_EQ(outcome.out, "read one\nthen two\n") << bug;
    EXPECT_EQ(outcome.err, "") << bug;
    EXPECT_THAT(log(), HasSubstr(R"("outcome": "rolled-back", "kind": "crash")")) << bug;
    EXPECT_TRUE(std::filesystem::is_empty(logs.path()));
  }
}

TEST_F(Rollback, KeepsAServicesConnectionsAndCounter) {
  Process service(protected_command({test_program("counter_service"), port}), options);
  ASSERT_TRUE(wait_for_port(port));
  std::array<File, 3> connections{connect_to(port), connect_to(port), connect_to(port)};
  const std::string first = ask(connections[0], '+');
  const std::string process = first.substr(first.find(' '));
  int count = 1;
  const int rollbacks = repetitions(6, 50);
  for (int round = 0; round <= rollbacks; ++round) {
    const char request = round == rollbacks ? 'd' : "ra"[round % 2];
    ASSERT_EQ(ask(connections[round % 3], request), std::to_string(++count) + process)
        << "in round " << round << log();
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
  EXPECT_THAT(log(),
              testing::AllOf(
                  HasSubstr(R"("rolled-back", "kind": "crash", "count": )" + std::to_string(rollbacks)),
                  HasSubstr(R"("rolled-back", "kind": "deadlock")"), testing::Not(HasSubstr("unresolved"))));
  EXPECT_THAT(run_retread({"report", folder / "log"}).out, HasSubstr("rolled back"));
}

TEST_F(Rollback, LetsACrashThatNoScheduleAvoidsThroughWithItsRecording) {
  Process service(protected_command({test_program("counter_service"), port}), options);
  ASSERT_TRUE(wait_for_port(port));
  const File connection = connect_to(port);
  EXPECT_THAT(ask(connection, 'r'), testing::StartsWith("1 "));
  EXPECT_EQ(ask(connection, 'x'), "");
  const Outcome outcome = service.wait();
  EXPECT_EQ(outcome.status, 128 + SIGABRT);
  EXPECT_THAT(outcome.err, HasSubstr("failed in 4 other orders"));
  EXPECT_THAT(log(), HasSubstr(R"("outcome": "unresolved", "kind": "crash")"));
  const std::string recording = std::filesystem::directory_iterator(logs.path())->path();
  EXPECT_THAT(outcome.err, HasSubstr(recording));
  EXPECT_EQ(run_retread({"replay", recording}).status, 128 + SIGABRT);
}

TEST_F(Rollback, EndsWhenTheLogIsFullAndTheServiceGoesOn) {
  Process service(protected_command({test_program("counter_service"), port}, {"--max-log", "128K"}), options);
  ASSERT_TRUE(wait_for_port(port));
  const File connection = connect_to(port);
  for (int count = 1; count <= 3000; ++count)
    ASSERT_THAT(ask(connection, '+'), testing::StartsWith(std::to_string(count) + " "));
  EXPECT_TRUE(eventually([this] { return log().find("log-full") != std::string::npos; }));
  EXPECT_EQ(ask(connection, 'x'), "");
  EXPECT_THAT(service.wait().err, HasSubstr("outgrown the limit"));
}

TEST_F(Rollback, SaysWhyItCannotReplaceAProcessThatHasForked) {
  const Outcome outcome = run(protected_command({"sh", "-c", "(echo once); kill -SEGV $$"}), options);
  EXPECT_EQ(outcome.status, 128 + SIGSEGV);
  EXPECT_EQ(outcome.out, "once\n");
  EXPECT_THAT(outcome.err, HasSubstr("a new process cannot take over"));
}

}  // namespace
}  // namespace retread::test
