// Going backwards in gdb, and watchpoints.
#include <random>

#include "tests/replay/gdb_session.h"
#include "tests/replay/round_trip.h"
#include "tests/replay/source_lines.h"

namespace retread::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

std::string history_line(const std::string& mark) { return marked_line(mark, "history.c"); }

// The parameter is the program, and then options for `record`.
class Backwards : public testing::TestWithParam<Words> {
 protected:
  [[nodiscard]] std::string session(const std::string& commands) const {
    return transcript(trip.recording(), commands);
  }

  RoundTrip trip{{test_program(GetParam()[0])}, {}, Words(GetParam().begin() + 1, GetParam().end())};
};

TEST_P(Backwards, ABreakpointIsHitAsOftenAsForwardsAndInTheOppositeOrder) {
  const std::string text = session(
      "dprintf deposit,\"deposit %d\\n\",(int)$rdi\nbreak churn\ncontinue\necho "
      "turning\\n\nreverse-continue\n");
  const std::size_t turn = text.find("turning");
  const Words forwards = matches_of(text.substr(0, turn), "deposit ([123])\n");
  Words backwards = matches_of(text.substr(turn), "deposit ([123])\n");
  std::ranges::reverse(backwards);
  EXPECT_EQ(forwards.size(), 60) << text;
  EXPECT_EQ(backwards, forwards);
  EXPECT_THAT(text, HasSubstr("No more reverse-execution history"));
}

TEST_P(Backwards, NoThreadPassesABreakpointWhileAnotherStepsOverACallThatWaits) {
  const std::string waits =
      "dprintf *pthread_barrier_wait,\"barrier\\n\"\ndprintf *deposit,\"deposit\\n\"\nbreak churn\n";
  const std::string text = session(waits + "continue\necho turning\\n\nreverse-continue\n");
  for (const std::string& half : {text.substr(0, text.find("turning")), text.substr(text.find("turning"))}) {
    EXPECT_EQ(matches_of(half, "\nbarrier(?=\n)").size(), 15) << half;
    EXPECT_EQ(matches_of(half, "\ndeposit(?=\n)").size(), 60) << half;
  }
}

TEST_P(Backwards, AWatchpointLeadsToEachWriteWithTheValueBeforeIt) {
  const std::string text = session(
      "goto end\nwatch account.neighbour\nreverse-continue\nprint account.neighbour\nframe\n"
      "reverse-continue\nprint account.neighbour\ncontinue\nprint account.neighbour\ndelete\n"
      "watch account.neighbour if account.neighbour == 7\nreverse-continue\nprint account.neighbour\n"
      "goto start\ncontinue\nprint account.neighbour\n");
  EXPECT_THAT(printed(text), ElementsAre("59", "58", "59", "7", "7")) << text;
  EXPECT_THAT(text, testing::ContainsRegex("#0 [^\n]*deposit "));
}

TEST_P(Backwards, AWatchpointSeesWhatTheKernelAndLibcWrite) {
  const std::string both_ways = "continue\nbt\nprint/d *$byte\nreverse-continue\nbt\nprint/d *$byte\n";
  for (const auto& [place, line, before, after] :
       {std::tuple("&account.note[1]", "read", "0", "114"), {"&table[5000]", "memset", "0", "7"}}) {
    const std::string text = session(std::string("set $byte = ") + place + "\nwatch -l *$byte\n" + both_ways);
    EXPECT_THAT(printed(text), ElementsAre(after, before)) << text;
    EXPECT_EQ(matches_of(text, "\n#[^\n]*" + history_line(line)).size(), 2) << text;
  }
  const std::string text =
      session("goto end\nwatch table[4097]\nreverse-continue\nbt\nprint/d table[4097]\n");
  EXPECT_THAT(printed(text), ElementsAre("7")) << text;
  EXPECT_THAT(text, HasSubstr(history_line("memcpy")));
}

TEST_P(Backwards, WatchpointsOnReadsWorkInBothDirections) {
  const std::string text = session(
      "break churn\ncontinue\nmark there\ndelete\nrwatch account.limit\ncontinue\nprint signals\n"
      "goto end\nreverse-continue\nframe\nreverse-continue\ndelete\ngoto there\nawatch account.neighbour\n"
      "reverse-continue\nprint account.neighbour\n");
  EXPECT_THAT(printed(text), ElementsAre("10", "59")) << text;
  EXPECT_EQ(matches_of(text, "read watchpoint 2: account.limit\n\nValue = 1000").size(), 2) << text;
  EXPECT_THAT(text,
              testing::AllOf(HasSubstr("// line: limit"), HasSubstr("No more reverse-execution history")));
}

TEST_P(Backwards, InstructionsAreUndoneOneByOne) {
  // Through locks, atomics, the heap, libc, a wait and a signal.
  for (const std::string& start : {history_line("work"), history_line("raise")}) {
    std::string commands = "tbreak " + start + "\ncontinue\nset print frame-info location\n";
    constexpr int steps = 150;
    for (const char* step : {"stepi", "reverse-stepi"}) {
      for (int count = 0; count < steps; ++count)
        commands += std::string("print/x {$pc, $sp, $rax}\n") + step + "\n";
    }
    const Words places =
        printed(session(std::regex_replace(commands, std::regex("\\$(pc|sp)"), "(long)$$$1")));
    ASSERT_EQ(places.size(), 2 * steps);
    for (int count = 1; count < steps; ++count)
      ASSERT_EQ(places[steps + count], places[steps - count]) << start << count;
  }
}

TEST_P(Backwards, ALoopThatTouchesNoMemoryIsUndoneByRounds) {
  const std::string text = session(
      "break churn\ncontinue\nfinish\ndelete\nreverse-stepi 20\nset $first = $rdi + $rax + $rdx\nmark\n"
      "print $pc\nreverse-stepi 30\nprint $pc\nprint $first == $rdi + $rax + $rdx\nstepi 30\n"
      "print $first == $rdi + $rax + $rdx\nreverse-finish\nframe\n");
  const Words values = printed(text);
  ASSERT_EQ(values.size(), 5) << text;
  EXPECT_THAT(values[1], HasSubstr("churn"));
  EXPECT_THAT(std::span(values).subspan(2), ElementsAre(values[1], "0", "1"));
  EXPECT_THAT(text, HasSubstr("// line: call churn"));
}

// Each place that the walk comes to again must look the same, down to the dead stack.
TEST_P(Backwards, ARandomWalkFindsEachPlaceAsItWas) {
  const Words moves{"stepi 3",  "reverse-stepi 3",  "next",     "reverse-next",
                    "step",     "reverse-step",     "finish",   "reverse-finish",
                    "continue", "reverse-continue", "continue", "reverse-continue"};
  for (int seed = 1; seed <= repetitions(1, 10); ++seed) {
    std::mt19937 random(seed);
    std::string commands =
        "break deposit\nbreak visit\nbreak on_signal\nbreak churn\nwatch account.neighbour\nwatch "
        "account.note\ncontinue\n";
    for (int count = 0; count < 150; ++count) {
      commands +=
          random() % 25 == 0 ? "goto 2:" + std::to_string(10 + random() % 3) : moves[random() % moves.size()];
      commands +=
          "\necho place\\n\nwhen\nprintf \"%lx %lx\\n\", $pc, $sp\ninfo registers\noutput $xmm0.uint128\n"
          "output account\nx/96gx $sp - 256\necho end\\n\n";
    }
    const std::string text = session(commands);
    std::map<std::string, std::string> seen;
    int repeats = 0;
    for (std::size_t at = 0; (at = text.find("place\nprocess", at + 1)) != std::string::npos;) {
      const std::size_t state = text.find("\nrax", at);
      const std::string place = text.substr(at, state - at);
      const std::string now = text.substr(state, text.find("\nend\n", state) - state);
      const auto [known, is_new] = seen.emplace(place, now);
      ASSERT_EQ(known->second, now) << "with seed " << seed << " at " << place;
      repeats += is_new ? 0 : 1;
    }
    EXPECT_EQ(std::ssize(seen) + repeats, 150)
        << text.substr(text.size() - std::min<std::size_t>(text.size(), 2000));
    EXPECT_GE(repeats, 15);
    EXPECT_GE(seen.size(), 15);
  }
}

INSTANTIATE_TEST_SUITE_P(Replay, Backwards,
                         testing::Values(Words{"history"}, Words{"history_unoptimised"},
                                         Words{"history", "--serial"},
                                         Words{"history_unoptimised", "--pack"}),
                         [](const auto& test) {
                           return test.param[0] +
                                  (test.param.size() > 1 ? "_" + test.param[1].substr(2) : "");
                         });

TEST(BackwardsBySourceLines, OverCallsIntoThemAndOutOfThem) {
  const RoundTrip trip({test_program("history_unoptimised")});
  const std::vector<std::pair<std::string, std::string>> steps{
      {"tbreak " + history_line("print") + "\ncontinue\nreverse-next", "limit"},
      {"reverse-next", "call doubled"},
      {"reverse-next", "memcpy"},
      {"next 2\nreverse-step", "doubled"},
      {"reverse-finish", "call doubled"},
      {"tbreak on_signal\nreverse-continue", "handler"},
      {"tbreak " + history_line("neighbour") + "\nreverse-continue\nreverse-step", "deposit"},
      {"reverse-next", "lock"}};
  std::string commands;
  Words lines;
  for (const auto& [step, line] : steps) {
    commands += step + "\necho shown\\n\nframe\n";
    lines.push_back(line);
  }
  const std::string text = transcript(trip.recording(), commands);
  EXPECT_EQ(matches_of(text, "shown\n#[^\n]*\n[^\n]*// line: ([a-z ]+)\n"), lines) << text;
}

TEST(BackwardsFromACrash, ToTheWriteBeforeItAndOnToTheCrashAgain) {
  const RoundTrip trip({test_program("failures_unoptimised"), "crash"});
  const std::string text = transcript(
      trip.recording(), "print ticket\nwatch -l ticket\nreverse-continue\ndelete\ncontinue\ncontinue\n",
      {"--stop-at", "failure"});
  EXPECT_THAT(text, testing::ContainsRegex(
                        "Old value = 15\n[^$]*// line: take[^$]*SIGSEGV[^$]*terminated with signal SIGSEGV"));
}

}  // namespace
}  // namespace retread::test
