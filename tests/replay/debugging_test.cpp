// `replay --gdb` with the real gdb, `replay --rr`, and the timeline.
#include <gmock/gmock.h>

#include <csignal>
#include <regex>

#include "tests/replay/gdb_session.h"
#include "tests/replay/round_trip.h"
#include "tests/replay/source_lines.h"

namespace retread::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

class Gdb : public testing::TestWithParam<Words> {
 protected:
  // The parameter is the program, and then options for `record`.
  static RoundTrip recorded(const std::string& failure) {
    return RoundTrip({test_program(GetParam()[0]), failure}, {},
                     Words(GetParam().begin() + 1, GetParam().end()));
  }
};

TEST_P(Gdb, StepsThroughAProbedFunctionAndReplaysToTheEnd) {
  const RoundTrip trip = recorded("none");
  const Outcome session =
      debug(trip,
            "break take_ticket if step == 2\nignore 1 2\ncontinue\nbt\nnext\nprint own_tickets\nprint step\n"
            "x/8i take_ticket\ndelete\nfinish\ncontinue\n");
  EXPECT_EQ(session.status, 0) << session;
  EXPECT_EQ(session.err, "");
  EXPECT_THAT(session.out,
              ContainsRegex("#0 +take_ticket .* at .*" + marked_line("take") + "\n#1 .* in main "));
  EXPECT_THAT(session.out,
              testing::AllOf(HasSubstr("// line: count"), HasSubstr("$1 = 2"), HasSubstr("$2 = 2"),
                             HasSubstr("lock xadd"), HasSubstr("Value returned is"), HasSubstr("16 tickets"),
                             HasSubstr("exited normally")));
}

TEST_P(Gdb, HitsABreakpointOnceForEachCallInEachThread) {
  const Outcome session = debug(recorded("none"), "dprintf take_ticket,\"step %d\\n\",step\ncontinue\n");
  EXPECT_EQ(session.status, 0) << session;
  EXPECT_EQ(matches_of(session.out, "step 1\n").size(), 6) << session;
  EXPECT_EQ(matches_of(session.out, "step 2\n").size(), 5) << session;
}

TEST_P(Gdb, StopsJustBeforeACrashWithEveryThreadsStack) {
  const Outcome session =
      debug(recorded("crash"), "print ticket\nthread apply all bt\ncontinue\n", {"--stop-at", "failure"});
  EXPECT_EQ(session.status, 128 + SIGSEGV) << session;
  EXPECT_THAT(session.out,
              testing::AllOf(HasSubstr("received signal SIGSEGV"), HasSubstr("$1 = 15"),
                             HasSubstr(marked_line("crash")), HasSubstr(marked_line("last call")),
                             ContainsRegex("main \\(.*failures.c:")));
}

INSTANTIATE_TEST_SUITE_P(Replay, Gdb,
                         testing::Values(Words{"failures"}, Words{"failures_unoptimised"},
                                         Words{"failures", "--serial"}),
                         [](const auto& test) {
                           return test.param[0] + (test.param.size() > 1 ? "_serial" : "");
                         });

TEST(GdbStop, AtAnAbortInTheChildOfAShell) {
  const RoundTrip trip({"sh", "-c", test_program("failures") + " abort; echo went on"});
  EXPECT_THAT(debug(trip, "bt\n", {"--stop-at", "failure"}).out,
              testing::AllOf(HasSubstr("SIGABRT"), HasSubstr(marked_line("abort"))));
}

TEST(GdbStop, InADeadlock) {
  const RoundTrip trip({test_program("failures"), "deadlock"}, {}, {"--keep-failures"});
  EXPECT_THAT(debug(trip, "thread apply all bt\n", {"--stop-at", "failure"}).out,
              testing::AllOf(HasSubstr(marked_line("main waits")), HasSubstr(marked_line("worker waits"))));
}

TEST(GdbStop, AtAnEventThatShowHasNumbered) {
  const RoundTrip trip({test_program("failures_unoptimised")});
  const std::string events = run_retread({"show", trip.recording(), "--numbered", "--thread", "2"}).out;
  std::smatch last_ticket;
  ASSERT_TRUE(std::regex_search(events, last_ticket, std::regex(" (2:[0-9]+) .* atomic .* = 15\n")))
      << events;
  const Outcome session = debug(trip, "bt\nprint own_tickets\ncontinue\n", {"--stop-at", last_ticket[1]});
  EXPECT_EQ(session.status, 0) << session;
  EXPECT_THAT(session.out, testing::AllOf(HasSubstr(marked_line("take")), HasSubstr(marked_line("last call")),
                                          HasSubstr("$1 = 5")));
  EXPECT_THAT(debug(trip, "", {"--stop-at", "2:9999"}).err, HasSubstr("thread 2 of process 0 has"));
}

TEST(GdbStop, CallsAFunctionOfTheProgram) {
  const RoundTrip trip({test_program("failures_unoptimised")});
  const Outcome session = debug(trip, "tbreak take_ticket\ncontinue\nprint doubled(21)\ncontinue\n");
  EXPECT_EQ(session.status, 0) << session;
  EXPECT_THAT(session.out, testing::AllOf(HasSubstr("$1 = 42"), HasSubstr("16 tickets")));
}

// Under a debugger the threads are fibers, libc has ticks, and alarms stand in for timers.
class UnderGdb : public testing::TestWithParam<std::string> {};

TEST_P(UnderGdb, ReplaysTwiceOverAndBack) {
  const RoundTrip trip({test_program("posix"), GetParam()});
  const Outcome session =
      debug(trip, "handle all nostop noprint\ngoto end\nreverse-stepi 5\nreverse-continue\ncontinue\n");
  EXPECT_EQ(session.status, 0) << session;
  EXPECT_THAT(session.out,
              testing::AllOf(HasSubstr("No more reverse-execution history"), HasSubstr("exited normally")));
  EXPECT_EQ(matches_of(session.out, "process [0-9]+ is done").size(), 2) << session;
}

INSTANTIATE_TEST_SUITE_P(Posix, UnderGdb,
                         testing::Values("signal_between_locks", "signal_in_a_busy_loop", "interrupted_waits",
                                         "fault_handler", "cancellation", "exit_while_threads_run",
                                         "robust_mutex", "opened_library", "heap", "plain_flag"),
                         [](const auto& test) { return test.param; });

// rr needs performance counters, so a script stands in for it.
class Rr : public testing::Test {
 protected:
  static constexpr const char* runs_its_command =
      R"([ "$1" = record ] || exit 99; shift; while [ "${1#-}" != "$1" ]; do shift; done; RUNNING_UNDER_RR=1 "$@")";

  Outcome replay_with(const std::string& script, const Words& arguments = {}) {
    if (!script.empty()) folder.write_executable("rr", "#!/bin/sh\n" + script);
    return run_retread(Words{"replay", "--rr"} + (arguments.empty() ? Words{trip.recording()} : arguments),
                       {.environment = {"PATH=" + folder.path()}});
  }

  TempFolder folder;
  RoundTrip trip{{"sh", "-c", "echo $$; exit 3"}};
};

TEST_F(Rr, IsGivenTheWholeReplay) {
  const Outcome outcome = replay_with(runs_its_command);
  EXPECT_EQ(outcome.status, 3) << outcome;
  EXPECT_EQ(outcome.out, trip.recorded().out);
  EXPECT_THAT(outcome.err, HasSubstr("rr replay"));
}

TEST_F(Rr, GetsTheUsersOptionsFromItsFirstTrial) {
  const std::string needs_an_option =
      std::string(R"(case " $* " in *" -W "*) ;; *) exit 1 ;; esac; )") + runs_its_command;
  EXPECT_EQ(replay_with(needs_an_option).status, 125);
  EXPECT_EQ(replay_with(needs_an_option, {trip.recording(), "--", "-W"}).status, 3);
}

TEST_F(Rr, IsLedThroughThreadsForksAndExecs) {
  const RoundTrip tree({"sh", "-c", "date +%N; seq 200000 | pigz -p3 | cksum; exec date +%N"});
  ASSERT_TRUE(tree.ran_quietly());
  const Outcome outcome = replay_with(runs_its_command, {tree.recording()});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, tree.recorded().out);
}

TEST_F(Rr, IsExplainedWhenMissingOrUnableToStart) {
  EXPECT_THAT(replay_with("").err, HasSubstr("it is not installed"));
  const Outcome outcome = replay_with("echo '[FATAL] CPU type unknown' >&2; exit 1");
  EXPECT_EQ(outcome.status, 125);
  EXPECT_THAT(outcome.err, testing::AllOf(HasSubstr("CPU type unknown"), HasSubstr("performance counters")));
}

TEST(Timeline, IsATraceWithEachThreadsWaitsAndLocks) {
  const RoundTrip trip({test_program("failures"), "deadlock"}, {}, {"--keep-failures"});
  const Outcome trace = run_retread({"show", trip.recording(), "--timeline", "-"});
  const Outcome facts = run({"python3", "-c", R"(
import json, sys
events = json.load(sys.stdin)["traceEvents"]
named = lambda phase: sorted(e["name"].split()[0] for e in events if e["ph"] == phase)
print(sorted(e["args"]["name"] for e in events if e["name"] == "thread_name"), named("b"), named("B"), "write" in named("X"))
)"},
                            {.input = trace.out});
  EXPECT_EQ(facts.out, "['thread 1', 'thread 2'] ['mutex', 'mutex'] ['sync_entry', 'sync_entry'] True\n")
      << facts;
}

}  // namespace
}  // namespace retread::test
