// A server is learned from through its client, and its protection is changed while it runs.
#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

class Service : public ProtectTest {
 protected:
  Service() { program = test_program("session_server"); }

  [[nodiscard]] std::string client(const std::string& request) const {
    return program + " " + request + " " + socket;
  }
  [[nodiscard]] Outcome learn_with(const Words& options) const {
    return run_retread(Words{"learn", "-c", constraints, "--runs", "1"} + options +
                       Words{"--", program, "serve", socket});
  }
  [[nodiscard]] bool bug_strikes() const { return run({program, "hostile", socket}).status != 0; }

  void start() {
    ASSERT_EQ(learn_with({"--client", client("benign") + " && " + client("quit")}).status, 0);
    server.emplace(protect_command({program, "serve", socket}, {"--metrics", metrics}));
    ASSERT_TRUE(eventually([this] { return run({program, "benign", socket}).status != 2; }));
  }
  Outcome control(const std::string& request) {
    return run_retread({"control", std::to_string(server->id()), request});
  }

  std::string socket = folder / "socket";
  std::string metrics = folder / "retread.prom";
  std::optional<Process> server;
};

TEST_F(Service, IsLearnedFromAndStoppedByASignal) {
  const Outcome learned =
      learn_with({"--client", client("benign"), "--ready", "test -S " + socket + " && " + client("benign")});
  EXPECT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(contents_of(constraints), HasSubstr("log_out"));
}

TEST_F(Service, TeachesNothingWhenItsClientFails) {
  const Outcome learned = learn_with({"--client", "echo wrong reply; exit 3"});
  EXPECT_EQ(learned.status, 1) << learned;
  EXPECT_THAT(learned.err, HasSubstr("the client exited with status 3: wrong reply"));
  EXPECT_FALSE(fs::exists(constraints));
}

TEST_F(Service, IsSwitchedOffAndOnWithoutARestart) {
  ASSERT_NO_FATAL_FAILURE(start());
  EXPECT_FALSE(bug_strikes());
  EXPECT_THAT(control("off").out, HasSubstr("protection   off"));
  EXPECT_TRUE(bug_strikes());
  EXPECT_THAT(contents_of(metrics), HasSubstr("mode=\"off\"} 1\n"));
  EXPECT_EQ(control("observe").status, 0);
  EXPECT_TRUE(bug_strikes());
  EXPECT_EQ(control("on").status, 0);
  EXPECT_FALSE(bug_strikes());
  const std::string status = control("status").out;
  const std::string census =
      status.substr(status.find("guards  "), status.find("time lost") - status.find("guards  "));
  EXPECT_THAT(census, HasSubstr("1 proven and 0 presumed in force"));
  EXPECT_THAT(run_retread({"show", constraints}).out, HasSubstr(census));
  EXPECT_THAT(contents_of(metrics), testing::ContainsRegex("retread_guards.[^\n]*proven.. 1\n"));
  EXPECT_THAT(contents_of(metrics),
              testing::ContainsRegex("retread_violations_total.[^\n]*lifetx.,outcome=.stalled.. 2\n"));
  EXPECT_THAT(contents_of(metrics),
              testing::ContainsRegex("retread_violations_total.[^\n]*lifetx.,outcome=.observed.. [1-9]"));
  expect_refusal(control("sideways"), "is none of");
  expect_refusal(run_retread({"control", std::to_string(getpid()), "off"}), "is no 'retread protect'");
}

TEST_F(Service, ReloadsItsConstraintsAndKeepsThemIfTheFileIsBroken) {
  ASSERT_NO_FATAL_FAILURE(start());
  const std::string learned = contents_of(constraints);
  folder.write("constraints.json", learned.substr(0, learned.size() / 2));
  expect_refusal(control("reload"), "the old constraints stay in force");
  EXPECT_FALSE(bug_strikes());

  folder.write("constraints.json", learned);
  edit("constraints.json", "\"stall_limit_ms\": 100", "\"stall_limit_ms\": 0");
  EXPECT_EQ(control("reload").status, 0);
  EXPECT_TRUE(bug_strikes());

  folder.write("constraints.json", learned);
  EXPECT_EQ(control("reload").status, 0);
  EXPECT_FALSE(bug_strikes());
  EXPECT_THAT(contents_of(metrics), HasSubstr("result=\"done\"} 2\n"));
}

TEST_F(Service, KeepsItsCountersOutOfOtherFiles) {
  ASSERT_EQ(learn({"true"}, 1).status, 0);
  expect_refusal(protect({"true"}, {"--metrics", constraints}), "something other than");
  expect_refusal(protect({"true"}, {"--metrics", log}), "names the log");
}

}  // namespace
}  // namespace retread::test
