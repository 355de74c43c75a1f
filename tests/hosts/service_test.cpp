// To systemd, retread's process is the service.
#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

class HostService : public Host {
 protected:
  void expect_heard(const Words& prefix) const {
    const Outcome outcome =
        run(Words{python, source_path("tests/hosts/programs/manager.py"), folder / "notify"} + prefix +
            Words{python, source_path("tests/hosts/programs/service.py")});
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_EQ(outcome.out, checks + "main READY=1 MAINPID=main\nmain FDSTORE=1 kept\nmain STOPPING=1\n")
        << outcome;
  }

  std::string python = "/usr/bin/python3";
  std::string checks = "activated True watched True\n";
};

TEST_F(HostService, Bare) { expect_heard({}); }

TEST_F(HostService, Recorded) {
  expect_heard({retread_path(), "record", "-o", folder / "run", "--"});
  const Outcome replayed = run_retread({"replay", folder / "run"});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, checks);
}

TEST_F(HostService, Protected) {
  expect_heard(protect_command("/bin/sh") + Words{"/bin/sh", "-c", R"(exec "$@")", "sh"});
}

TEST_F(HostService, VariablesForAnotherProcessStay) {
  EXPECT_EQ(RoundTrip({"printenv", "LISTEN_PID"}, {.environment = {"LISTEN_PID=1"}}).recorded().out, "1\n");
}

}  // namespace
}  // namespace retread::test
