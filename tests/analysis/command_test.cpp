// The formats, options and errors of `retread analyze`, and real programs under it.
#include <csignal>
#include <filesystem>

#include "tests/analysis/analyze_fixture.h"
#include "tests/replay/gdb_session.h"

namespace retread::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::ElementsAre;

class AnalyzeCommand : public AnalyzeTest {
 protected:
  static void expect_refusal(const Words& arguments, const std::string& message) {
    const Outcome outcome = run_retread(Words{"analyze"} + arguments);
    EXPECT_EQ(outcome.status, 125) << outcome;
    EXPECT_EQ(outcome.out, "");
    EXPECT_THAT(outcome.err, AllOf(testing::StartsWith("retread:"), HasSubstr(message)));
  }

  std::string idioms = test_program("idioms");
  std::string check_then_use = test_program("check_then_use");
};

TEST_F(AnalyzeCommand, TellsARaceInTheTermsOfTheSource) {
  const std::string recording = record({idioms, "wrong_lock", "early_flag", "wrong_lock"});
  const Outcome outcome = run_retread({"analyze", recording});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.err, "");
  EXPECT_THAT(
      outcome.out,
      AllOf(ContainsRegex("data race on `total` \\(idioms.c:[0-9]+\\)"), HasSubstr("in add_under_left"),
            HasSubstr("in add_under_right"), HasSubstr("holding `left`"), HasSubstr("holding `right`"),
            ContainsRegex("allocated at\n *idioms.c:[0-9]+  in main"),
            ContainsRegex("retread replay --gdb --stop-at [0-9]+:[0-9]+ " + recording),
            testing::EndsWith("\n2 findings\n"), testing::Not(HasSubstr("stdio's own lock"))));
}

TEST_F(AnalyzeCommand, NamesAnEventAtWhichGdbStopsInTheRacingFunction) {
  const std::string recording = record({idioms, "wrong_lock"});
  const json::value race = findings(recording).at(0);
  const std::string where =
      std::to_string(race.at("thread").as_int64()) + ":" + std::to_string(race.at("event").as_int64());
  const Outcome stopped =
      run_retread({"replay", "--gdb", "--stop-at", where, recording, "--", "-batch", "-ex", "bt"});
  EXPECT_THAT(stopped.out, HasSubstr(race.at_pointer("/accesses/1/stack/0/function").as_string().c_str()))
      << stopped;
}

TEST_F(AnalyzeCommand, PrintsACommandThatOpensGdbAtEachAccess) {
  const std::string recording = record({idioms, "wrong_lock"});
  const json::value race = findings(recording).at(0);
  const Words places = matches_of(run_retread({"analyze", recording}).out,
                                  "to debug it: retread replay --gdb --stop-at '?([^ ']+)");
  ASSERT_EQ(places.size(), 2);
  for (std::size_t index = 0; index < places.size(); ++index) {
    const json::value& frame = race.at("accesses").at(index).at("stack").at(0);
    EXPECT_THAT(transcript(recording, "frame\n", {"--stop-at", places[index]}),
                ContainsRegex("#0 [^\n]*" + std::string(frame.at("function").as_string()) +
                              "[^\n]*idioms.c:" + std::to_string(frame.at("line").as_int64()) + "\n"));
  }
}

TEST_F(AnalyzeCommand, WritesSarifAndHtml) {
  const std::string recording = record({idioms, "wrong_lock", "cycle"});
  const json::value log = json::parse(run_retread({"analyze", "--format", "sarif", recording}).out);
  EXPECT_EQ(log.at("version").as_string(), "2.1.0");
  EXPECT_EQ(log.at_pointer("/runs/0/tool/driver/name").as_string(), "retread");
  EXPECT_THAT(values_of(log.at_pointer("/runs/0/tool/driver/rules").as_array(), "id"),
              ElementsAre("data-race", "deadlock", "lockset", "atomicity", "sc-violation", "thread-safety"));
  const json::array& results = log.at_pointer("/runs/0/results").as_array();
  ASSERT_THAT(values_of(results, "ruleId"), ElementsAre("data-race", "deadlock"));
  const json::value& place = results[0].at_pointer("/locations/0/physicalLocation");
  EXPECT_THAT(place.at_pointer("/artifactLocation/uri").as_string().c_str(),
              ContainsRegex("^file:///.*/idioms.c$"));
  EXPECT_GT(place.at_pointer("/region/startLine").as_int64(), 0);
  EXPECT_EQ(results[0].at("stacks").as_array().size(), 2);

  EXPECT_THAT(run_retread({"analyze", "--format", "html", recording}).out,
              AllOf(HasSubstr("<html"), HasSubstr("++total;"), HasSubstr("lock-order cycle")));
}

TEST_F(AnalyzeCommand, LeavesOutWhatIsSuppressed) {
  const std::string recording = record({idioms, "wrong_lock", "cycle"});
  const Words races{"--suppressions", folder.write("races", "race:add_under_left\n")};
  EXPECT_THAT(values_of(findings(recording, races), "kind"), ElementsAre("deadlock"));
  expect_none(recording, races + Words{"--suppressions", folder.write("cycles", "deadlock:lock_both")});
}

TEST_F(AnalyzeCommand, HonoursTheHintsOfTheHeader) {
  const std::string hinted = test_program("hinted");
  EXPECT_EQ(run({hinted}).status, 0);
  expect_none(record({hinted}));
  expect_none(record({hinted}, 0, {"--serial"}));
  EXPECT_THAT(values_of(findings(record({hinted, "unhinted"})), "summary"),
              testing::UnorderedElementsAre(HasSubstr("`pooled`"), HasSubstr("`statistic`"),
                                            AllOf(HasSubstr("`message`"), HasSubstr("thread 2 \"producer\""),
                                                  HasSubstr("thread 3 \"consumer\""))));
  EXPECT_THAT(values_of(findings(record({hinted, "inverted"})), "summary"),
              ElementsAre(HasSubstr("lock-order cycle on `locks`")));
}

TEST_F(AnalyzeCommand, HasAHeaderForOldCAndForOtherProcessors) {
  const std::string user =
      folder.write("user.c", "#include <retread.h>\nvoid f(char* p) { RETREAD_REUSE(p, 1); }\n");
  for (const Words& compiler : {Words{"gcc", "-std=c89"}, Words{"clang++", "-xc++"}, Words{"gcc", "-m32"}}) {
    const Outcome compiled =
        run(compiler + Words{"-Wall", "-Wextra", "-pedantic", "-Werror", "-I" + source_path("include"), "-c",
                             user, "-o", folder / "user.o"});
    EXPECT_EQ(compiled.status, 0) << compiled;
  }
}

TEST_F(AnalyzeCommand, ReadsARunThatCrashedOrHung) {
  EXPECT_THAT(values_of(findings(record({idioms, "wrong_lock", "crash"}, 134)), "kind"),
              ElementsAre("data-race"));
  const json::array hung = findings(record({idioms, "embrace"}, 128 + SIGALRM));
  ASSERT_THAT(values_of(hung, "kind"), ElementsAre("deadlock"));
  EXPECT_FALSE(hung[0].at("predicted").as_bool());
}

TEST_F(AnalyzeCommand, NamesAThreadThatWaitsForItsOwnLock) {
  const json::array all = findings(record({idioms, "lock_twice"}, 128 + SIGALRM));
  ASSERT_THAT(values_of(all, "summary"), ElementsAre(testing::StartsWith("self-deadlock on `left`")));
  EXPECT_EQ(all[0].at("kind"), "deadlock");
  EXPECT_EQ(all[0].at("thread"), all[0].at_pointer("/accesses/0/thread"));
}

// The program says whether its processors have reordered anything, which a busy machine may never do.
TEST_F(AnalyzeCommand, SaysWhetherAStoreBufferWasCaughtInTheAct) {
  const std::string program = test_program("store_buffer");
  const auto is_observed = [](const json::value& finding) { return !finding.at("predicted").as_bool(); };
  const std::string recording = folder / "parallel";
  const Outcome recorded = run_retread({"record", "-o", recording, "--", program});
  const json::array all = findings(recording, {"--detect", "vulcan"});
  EXPECT_EQ(std::ranges::any_of(all, is_observed), recorded.status == 0) << recorded;

  const json::array serial = findings(record({idioms, "peterson"}, 0, {"--serial"}), {"--detect", "vulcan"});
  ASSERT_FALSE(serial.empty());
  EXPECT_TRUE(std::ranges::none_of(serial, is_observed));
}

TEST_F(AnalyzeCommand, ComparesAFailureWithRunsThatPassed) {
  const std::string passing = record({idioms, "in_turn"});
  const std::string failing = record({idioms, "hostile", "in_turn"}, 134);
  const std::string constraints = folder / "constraints";
  ASSERT_EQ(run_retread({"learn", "-c", constraints, passing}).status, 0);
  const Words options{"--detect", "pset,lifetx,atomtracker", "-c", constraints, "--train", passing};
  expect_none(passing, options);
  EXPECT_THAT(values_of(findings(failing, options), "detector"),
              testing::IsSupersetOf({"pset", "lifetx", "atomtracker"}));

  expect_refusal({"--train", failing, passing}, "did not pass");
  const std::string other = record({check_then_use});
  expect_refusal({"--train", other, passing}, "another program");
  expect_refusal({"-c", constraints, other}, "was not learned from");
}

TEST_F(AnalyzeCommand, NamesWhatIsWrongWithItsArguments) {
  const std::string absent = folder / "absent";
  expect_refusal({absent}, absent);
  expect_refusal({"--detect", "hb,tsan", absent}, "'tsan' is not a detector");
  expect_refusal({"--format", "xml", absent}, "'xml'");
  expect_refusal({"--memory-model", "arm", absent}, "'arm'");
  expect_refusal({"--detect", "pset", absent}, "-c FILE is missing");
  expect_refusal({"--detect", "atomtracker", absent}, "--train DIR is missing");
  expect_refusal({"--detect", "hb", "-c", absent, absent}, "-c FILE is only for pset, lifetx");
  expect_refusal({"--suppressions", absent, folder.path()}, absent);
}

// Its own statistics and libevent's debugging flag are read and written without locks.
TEST_F(AnalyzeCommand, ReachesTheEndOfMemcached) {
  const std::string socket = folder / "socket";
  const std::string recording = folder / "memcached";
  Process server(
      {retread_path(), "record", "-o", recording, "--", "memcached", "-u", "root", "-t", "2", "-s", socket});
  ASSERT_TRUE(eventually([&] { return std::filesystem::exists(socket); }));
  ASSERT_TRUE(eventually([&] {
    return run({"memcslap", "--servers=" + socket, "--concurrency=2", "--execute-number=100", "--test=set"})
        .err.empty();
  }));
  kill(server.id(), SIGINT);
  ASSERT_EQ(server.wait().status, 0);
  const Outcome outcome = run_retread({"analyze", "--format", "json", recording});
  ASSERT_LE(outcome.status, 1) << outcome;
  const json::value results = json::parse(outcome.out);
  EXPECT_TRUE(results.at("complete").as_bool()) << outcome.err;
  // Every thread of libevent's sets one of its flags, with no lock.
  EXPECT_THAT(values_of(results.at("findings").as_array(), "kind"),
              testing::AllOf(testing::Not(testing::IsEmpty()), testing::Each("data-race")));
  EXPECT_THAT(outcome.out, testing::HasSubstr("libevent"));
}

TEST_F(AnalyzeCommand, FindsNothingInPigz) {
  std::string text;
  for (int number = 0; number < 60'000; ++number) text += std::to_string(number * 7919 % 100'003) + "\n";
  expect_none(record({"pigz", "-p3", "-b32", "-c", folder.write("input", text)}));
}

}  // namespace
}  // namespace retread::test
