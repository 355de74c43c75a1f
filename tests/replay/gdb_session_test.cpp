// What a gdb session offers besides running: places, calls, other processes, and a port.
#include "tests/replay/gdb_session.h"

#include "tests/replay/round_trip.h"
#include "tests/replay/source_lines.h"
#include "tests/support/loopback.h"

namespace retread::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

class GdbSession : public testing::Test {
 protected:
  [[nodiscard]] std::string session(const std::string& commands) const {
    return transcript(trip.recording(), commands);
  }

  RoundTrip trip{{test_program("history_unoptimised")}};
};

TEST_F(GdbSession, RunStartsAgainAlsoAfterTheExit) {
  const std::string fifth = "ignore 1 4\nrun\nprint account.neighbour\nwhen\n";
  const std::string text = session("break " + marked_line("neighbour", "history.c") + "\n" + fifth + fifth +
                                   "disable\ncontinue\nenable\n" + fifth);
  EXPECT_THAT(printed(text), ElementsAre("4", "4", "4")) << text;
  const Words places = matches_of(text, "process 0, past tick [0-9]+, after event [234]:[0-9]+");
  ASSERT_EQ(places.size(), 3) << text;
  EXPECT_THAT(places, testing::Each(places[0]));
  EXPECT_THAT(text, HasSubstr("exited normally"));
}

TEST_F(GdbSession, GoesBackToAMarkAndSaysWhatItCannotFind) {
  const std::string text = session(
      "break deposit\nignore 1 30\ncontinue\nmark here\nprint account.balance\ncontinue\nmark\n"
      "goto end\nprint account.balance\ngoto here\nprint account.balance\ngoto start\nprint account.balance\n"
      "goto nowhere\ngoto 9:1\nmark end\ndelete\ncontinue\ngoto here\nprint account.balance\n");
  const Words values = printed(text);
  ASSERT_EQ(values.size(), 5) << text;
  EXPECT_THAT(values, ElementsAre(values[0], "120", values[0], "0", values[0]));
  EXPECT_THAT(text, AllOf(HasSubstr("'goto 2' comes back"), HasSubstr("'nowhere' is neither a mark"),
                          HasSubstr("'9:1' has not been reached"), HasSubstr("'end' already names")));
}

TEST_F(GdbSession, CallsAndChangesHappenInACopy) {
  const Outcome outcome = debug(
      trip,
      "break churn\ncontinue\nprint locked_balance()\ncall deposit(1000)\nprint account.balance\n"
      "print (int)strlen(\"four\")\nprint in_child(9)\nprint (int)unlink(\"" +
          trip.recording() +
          "/events\")\n"
          "next\nprint account.balance\nset var account.limit = 5\nprint account.limit\ndelete\ncontinue\n");
  EXPECT_THAT(printed(outcome.out), ElementsAre("120", "1120", "4", "0", "-1", "120", "5")) << outcome;
  EXPECT_THAT(outcome.out, AllOf(HasSubstr(trip.recorded().out), HasSubstr("exited normally")));
  EXPECT_THAT(outcome.err, HasSubstr("thrown away"));
  EXPECT_EQ(outcome.status, 0);
}

TEST_F(GdbSession, AThreadThatWaitsCanCallAndACallThatWouldWaitIsEnded) {
  const std::string text = session(
      "break " + marked_line("neighbour", "history.c") +
      "\ncontinue\nprint deposits\nthread 1\nprint doubled(8)\nprint locked_balance()\ndelete\ncontinue\n");
  EXPECT_THAT(printed(text), ElementsAre("0", "16")) << text;
  EXPECT_THAT(text, AllOf(HasSubstr("neither wait for another thread"), HasSubstr("exited normally")));
}

TEST_F(GdbSession, ServesAnEditorThroughAPortAndTheMachineInterface) {
  const std::string port = free_port();
  Process server({"sh", "-c", R"(exec "$@" 2>&1)", "sh", retread_path(), "replay", "--gdb-port", port,
                  trip.recording()});
  ASSERT_TRUE(server.wait_for_output("127.0.0.1:" + port));
  const Outcome editor =
      run({"gdb", "-q", "--interpreter=mi"}, {.input = "-target-select extended-remote 127.0.0.1:" + port +
                                                       "\n-break-insert -t churn\n-exec-continue\n"
                                                       "-break-watch account.neighbour\n-exec-continue "
                                                       "--reverse\n-exec-next --reverse\n-stack-list-frames\n"
                                                       "-break-delete\n-exec-continue\n-gdb-exit\n"});
  EXPECT_THAT(matches_of(editor.out, R"x(\*stopped,reason="([a-z-]+)")x"),
              ElementsAre("breakpoint-hit", "watchpoint-trigger", "end-stepping-range", "exited-normally"))
      << editor;
  EXPECT_THAT(editor.out,
              AllOf(HasSubstr(R"(value={old="60",new="59"})"), HasSubstr(R"(func="start_thread")")));
  EXPECT_EQ(server.wait().status, 0);
}

TEST_F(GdbSession, GoesBackWithHardlyAnyMemoryForSnapshots) {
  EXPECT_THAT(
      printed(transcript(trip.recording(),
                         "goto end\nwatch account.neighbour\nreverse-continue\nprint account.neighbour\n",
                         {"--snapshot-memory", "1K"})),
      ElementsAre("59"));
}

TEST(GdbSnapshots, StayWithinTheirMemory) {
  const TempFolder unique;
  const RoundTrip trip({test_program("history"), "memory", unique.path()});
  const auto mebibytes_with = [&](const std::string& limit) {
    const std::string text = transcript(trip.recording(),
                                        "goto end\nshell for each in $(pgrep -f '^[^ ]* memory " +
                                            unique.path() + "'); do cat /proc/$each/smaps_rollup; done\n",
                                        {"--snapshot-memory", limit});
    long total = 0;
    for (const std::string& share : matches_of(text, "Pss_Anon: *([0-9]+)")) total += std::stol(share);
    return total >> 10;
  };
  constexpr long limit = 40;
  constexpr long process = 16 + 8;
  EXPECT_LE(mebibytes_with(std::to_string(limit) + "M"), limit + 2 * process);
  EXPECT_GT(mebibytes_with("1G"), limit + 2 * process);
}

TEST(GdbInterrupt, StopsALongRunEitherWay) {
  const RoundTrip trip({test_program("history"), "memory"});
  // The breakpoint's condition takes gdb some time at each of a million hits.
  const std::string interrupt = "shell (sleep 0.5; kill -INT $PPID) &\n";
  const std::string slow = "break churn if $rdi == 0\n" + interrupt;
  const std::string text = transcript(trip.recording(), slow + "continue\ndelete\ngoto end\n" + slow +
                                                            "reverse-continue\ndelete\ncontinue\n");
  EXPECT_EQ(matches_of(text, "received signal SIGINT").size(), 2) << text;
  EXPECT_THAT(text, HasSubstr("exited normally"));
}

class GdbProcesses : public testing::TestWithParam<Words> {
 protected:
  [[nodiscard]] Outcome session(const std::string& commands) const {
    return debug(trip, "set confirm off\n" + commands, {"--process", "0"});
  }

  RoundTrip trip{{test_program("history_unoptimised"), "others"}, {}, GetParam()};
};

TEST_P(GdbProcesses, OthersStartOnceHoweverOftenTheirParentGoesBack) {
  const Outcome outcome = session("break " + marked_line("parent", "history.c") + "\ncontinue\nbreak " +
                                  marked_line("shared", "history.c") +
                                  "\nreverse-continue\nprint *shared\nprint *wiped\ndelete\nbreak "
                                  "in_child\ncontinue\nprint number\ncontinue\n");
  EXPECT_THAT(printed(outcome.out), ElementsAre("5", "5", "3")) << outcome;
  EXPECT_THAT(matches_of(outcome.out, "child ([0-9])\n"), ElementsAre("1", "2", "3"));
  EXPECT_THAT(outcome.out, HasSubstr("is executing new program"));
  EXPECT_EQ(outcome.status, 0) << outcome;
}

TEST_P(GdbProcesses, AForkAndASpawnCanBeFollowed) {
  const std::string in_child =
      "set follow-fork-mode child\nbreak in_child\ncontinue\nprint "
      "number\nreverse-finish\ncontinue\ncontinue\n";
  const Outcome forked = session(in_child);
  EXPECT_THAT(printed(forked.out), ElementsAre("1")) << forked;
  EXPECT_EQ(forked.status, 0) << forked;
  const Outcome spawned = session("tbreak waitpid\ncontinue\n" + in_child);
  EXPECT_THAT(printed(spawned.out), ElementsAre("2")) << spawned;
  EXPECT_THAT(matches_of(spawned.out, "child ([0-9])\n"), ElementsAre("1", "2", "3"));
  EXPECT_EQ(spawned.status, 0) << spawned;
}

INSTANTIATE_TEST_SUITE_P(Replay, GdbProcesses, testing::Values(Words{}, Words{"--serial"}, Words{"--pack"}),
                         [](const auto& test) {
                           return test.param.empty() ? "parallel" : test.param[0].substr(2);
                         });

}  // namespace
}  // namespace retread::test
