#include <sstream>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

Words listed_commands() {
  const std::string help = run_retread({"--help"}).out;
  std::istringstream lines(help.substr(help.find("Commands:")));
  Words names;
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("  ")) names.push_back(line.substr(2, line.find(' ', 2) - 2));
  }
  return names;
}

TEST(Usage, PrintsTheVersion) {
  EXPECT_THAT(run_retread({"--version"}).out, testing::MatchesRegex("retread [0-9]+\\.[0-9]+\\.[0-9]+\n"));
}

TEST(Usage, EachCommandHasHelpWithAnExample) {
  Words names = listed_commands();
  EXPECT_THAT(names, testing::IsSupersetOf({"record", "replay", "show"}));
  EXPECT_THAT(names, Not(testing::Contains("internal-scan")));
  std::erase(names, "help");
  for (const std::string& name : names) {
    const Outcome help = run_retread({name, "--help"});
    EXPECT_EQ(help.status, 0) << help;
    EXPECT_THAT(help.out, HasSubstr("Example:\n  retread " + name));
    EXPECT_EQ(run_retread({"help", name}).out, help.out);
  }
}

TEST(Usage, SuggestsTheNearestCommand) {
  expect_refusal(run_retread({"recrod"}), "did you mean 'record'?");
  expect_refusal(run_retread({"frobnicate"}), "see 'retread --help'");
  expect_refusal(run_retread({}), "no command given");
}

TEST(Usage, NamesWhatIsWrongWithTheOptions) {
  expect_refusal(run_retread({"record", "--", "true"}), "-o DIR is missing");
  expect_refusal(run_retread({"record", "-o"}), "-o needs a value");
  expect_refusal(run_retread({"record", "-o", "--", "true"}), "-o needs a value");
  expect_refusal(run_retread({"record", "-o", "x"}), "no command to run");
  expect_refusal(run_retread({"record", "--fast", "true"}), "unknown option '--fast'");
  expect_refusal(run_retread({"replay"}), "DIR is missing");
  expect_refusal(run_retread({"replay", "a", "b"}), "expected one DIR");
  expect_refusal(run_retread({"replay", "--stall-limit", "-1", "a"}), "a whole number from 1");
}

TEST(Usage, OptionsAfterTheProgramsNameAreTheProgramsOwn) {
  const TempFolder folder;
  EXPECT_EQ(run_retread({"record", "-o", folder / "r", "echo", "-o", "--serial"}).out, "-o --serial\n");
}

TEST(Usage, UsersTextCannotSteerTheTerminal) {
  expect_refusal(run_retread({"replay", "a\033[2J\nb"}), "cannot replay a\\x1b[2J\\nb: ");
}

}  // namespace
}  // namespace retread::test
