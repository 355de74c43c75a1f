#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

using testing::ContainsRegex;

class Show : public CliTest {
 protected:
  [[nodiscard]] std::string show(const Words& options = {}) const {
    const Outcome outcome = run_retread(Words{"show", recording} + options);
    EXPECT_EQ(outcome.status, 0) << outcome;
    return outcome.out;
  }

  void record_threads() const {
    ASSERT_EQ(record({"pigz", "-p2", "-b32"}, {.input = std::string(200'000, 'x')}).status, 0);
  }
};

TEST_F(Show, SummarisesTheRun) {
  record({"sh", "-c", "/bin/true; kill -ABRT $$", "\033[2J"}, {.environment = {"TOKEN=secret-value"}});
  const std::string summary = show();
  EXPECT_THAT(summary, HasSubstr("sh -c '/bin/true; kill -ABRT $$' '\\x1b[2J'"));
  EXPECT_THAT(summary, HasSubstr("killed by SIGABRT"));
  EXPECT_THAT(summary, HasSubstr("libc.so.6"));
  EXPECT_THAT(summary, ContainsRegex("process 1: [0-9]+ events"));
  EXPECT_THAT(summary, Not(HasSubstr("secret-value")));
}

TEST_F(Show, CountsEachThreadsEvents) {
  record_threads();
  const std::string listed = show({"--events", "--thread", "2"});
  const auto count = std::ranges::count(listed, '\n') - 1;
  EXPECT_THAT(show(), ContainsRegex("thread 2: " + std::to_string(count) + " events[^\n]*mutex_lock"));
}

TEST_F(Show, FiltersEventsByObject) {
  record_threads();
  const std::string all = show({"--events"});
  const std::size_t start = all.find("0x", all.find("mutex_lock"));
  const std::string mutex = all.substr(start, all.find(' ', start) - start);
  std::istringstream lines(show({"--object", mutex}));
  std::string line;
  std::getline(lines, line);
  int count = 0;
  for (; std::getline(lines, line); ++count) EXPECT_THAT(line, HasSubstr(mutex));
  EXPECT_GE(count, 2);
}

TEST_F(Show, NamesSystemCalls) {
  record({"echo", "four"});
  EXPECT_THAT(show({"--events"}), ContainsRegex("syscall +write += 5"));
}

TEST_F(Show, NamesAThreadThatIsNotThere) {
  record({"true"});
  expect_refusal(run_retread({"show", "--thread", "9", recording}), "has no such thread");
}

TEST_F(Show, NeedsNoBinaries) {
  const std::string program = copy_program("greeter");
  record({program});
  fs::remove(program);
  EXPECT_THAT(show(), HasSubstr(program));
}

}  // namespace
}  // namespace retread::test
