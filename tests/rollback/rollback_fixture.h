// What the tests of rollback and of checkpoints share.
#pragma once

#include <fcntl.h>
#include <linux/capability.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <csignal>

#include "common/proc_files.h"
#include "tests/constraints/protect_fixture.h"
#include "tests/support/loopback.h"

namespace retread::test {

// One request to counter_service. The reply is empty if the connection has been closed.
inline std::string ask(const File& connection, char request) {
  const timeval patience{60, 0};
  setsockopt(connection.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  send(connection.get(), &request, 1, MSG_NOSIGNAL);
  std::string reply;
  for (char byte = 0; recv(connection.get(), &byte, 1, 0) == 1 && byte != '\n';) reply += byte;
  return reply;
}

inline std::size_t count_of(std::string_view part, std::string_view text) {
  std::size_t count = 0;
  for (std::size_t at = text.find(part); at != std::string_view::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

// retread runs the real CRIU through a script that notes what it is asked to do, and whether that succeeds.
class CriuTest : public ProtectTest {
 protected:
  void SetUp() override {
    if (!needs_criu()) return;
    if ((std::stoull(status_field(getpid(), "CapEff"), nullptr, 16) >> CAP_SYS_ADMIN & 1U) == 0)
      GTEST_SKIP() << "CRIU needs CAP_SYS_ADMIN";
    const fs::path fetched = fs::path(retread_path()).parent_path() / "../lib/retread/criu/criu";
    fs::create_symlink(fs::exists(fetched) ? fetched : "/usr/sbin/criu", folder / "real-criu");
    folder.write("fault", "");
    options.environment.push_back("RETREAD_CRIU=" + folder.write_executable("criu", R"(#!/bin/bash
cd "${0%/*}"
criu=$(readlink real-criu)
source ./fault
"$criu" "$@" && echo "$1" >>criu-calls
)"));
  }
  [[nodiscard]] virtual bool needs_criu() const { return true; }

  // Not counting the trial at the start.
  [[nodiscard]] std::size_t successful(std::string_view action) const {
    return count_of(action, contents_of(folder / "criu-calls")) - 1;
  }

  // Under constraints that know nothing of the program's bugs.
  Words rollback_command(const std::string& kind, const Words& command, const Words& extra = {}) {
    EXPECT_EQ(learn({command[0]}, 1).status, 0);
    return protect_command(command, Words{"--rollback", kind} + extra);
  }

  static Outcome control(const Process& service, const std::string& request) {
    return run_retread({"control", std::to_string(service.id()), request});
  }

  // Those of this test's that are still there, by a word in their command lines or environments.
  [[nodiscard]] std::vector<pid_t> processes_left() const {
    std::vector<pid_t> left;
    for (const fs::directory_entry& entry : fs::directory_iterator("/proc")) {
      const auto process = static_cast<pid_t>(std::strtol(entry.path().filename().c_str(), nullptr, 10));
      if (process > 0 && (proc_file(process, "environ") + proc_file(process, "cmdline")).find(logs.path()) !=
                             std::string::npos)
        left.push_back(process);
    }
    return left;
  }

  void expect_nothing_left() const {
    EXPECT_THAT(processes_left(), testing::IsEmpty());
    EXPECT_TRUE(fs::is_empty(logs.path()));
  }

  // Starts a command whose input stays open until `input` is closed.
  Process start_with_input(const Words& command, File& input) {
    const std::string pipe = folder / "pipe";
    EXPECT_EQ(mkfifo(pipe.c_str(), S_IRWXU), 0);
    input = open_file(pipe, O_RDWR);
    return Process(Words{"sh", "-c", R"(exec "$@" <"$0")", pipe} + command, options);
  }

  TempFolder logs;
  RunOptions options{.input = "one\ntwo\n", .environment = {"TMPDIR=" + logs.path()}};
  std::string port = free_port();
};

// A running counter_service, and a client that checks each reply.
class CounterService : public Process {
 public:
  CounterService(const Words& command, const RunOptions& options, const std::string& port)
      : Process(command, options) {
    if (wait_for_port(port)) connection_ = connect_to(port);
  }

  [[nodiscard]] testing::AssertionResult counts(char request = '+', int times = 1) {
    for (int time = 0; time < times; ++time) {
      const std::string reply = ask(connection_, request);
      if (!reply.starts_with(std::to_string(++count_) + " "))
        return testing::AssertionFailure() << "request " << count_ << " got '" << reply << "'";
    }
    return testing::AssertionSuccess();
  }

  // It takes one only when it has something to do.
  Outcome checkpoint() {
    Process asking({retread_path(), "control", std::to_string(id()), "checkpoint"});
    eventually([&] { return !counts() || status_field(asking.id(), "State").starts_with('Z'); });
    return asking.wait();
  }

  Outcome crash() {
    EXPECT_EQ(ask(connection_, 'x'), "");
    return wait();
  }

  // The signal goes to `process`, or else to retread.
  Outcome stop(pid_t process = 0) {
    connection_ = File();
    kill(process != 0 ? process : id(), SIGTERM);
    EXPECT_TRUE(wait_for_output(std::to_string(count_) + " requests\n"));
    return wait();
  }

 private:
  File connection_;
  int count_ = 0;
};

}  // namespace retread::test
