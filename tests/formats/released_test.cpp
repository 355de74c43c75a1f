// released/ holds what release 0.1 (commit d45c302) wrote about one small program. None of it may ever
// change. A replay needs the recorded libc too, so scripts/check-released builds that release to test
// replays.
#include <gmock/gmock.h>

#include <filesystem>
#include <sstream>

#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

class Released : public testing::Test {
 protected:
  Released() {
    std::filesystem::copy(source_path("tests/formats/released"), folder.path(),
                          std::filesystem::copy_options::recursive);
  }

  // Returns all that it prints.
  std::string succeed(const Words& arguments) const {
    const Outcome outcome = run_retread(arguments, {.folder = folder.path()});
    EXPECT_EQ(outcome.status, 0) << outcome;
    return outcome.out + outcome.err;
  }

  void expect_protection(const std::string& constraints) const {
    EXPECT_EQ(succeed({"protect", "-c", constraints, "--stall-limit", "20000", "--log", "log", "--",
                       "./sessions", "hostile"}),
              "served 4\n");
    EXPECT_THAT(contents_of(folder / "log"), testing::ContainsRegex(R"("outcome": ?"stalled")"));
  }

  // Without their times.
  [[nodiscard]] Words events_on(const std::string& address, const std::string& recording) const {
    std::istringstream listing(succeed({"show", recording, "--object", address}));
    Words events;
    for (std::string time, rest; listing >> time && std::getline(listing, rest);) {
      if (rest.find(address) != std::string::npos) events.push_back(rest);
    }
    return events;
  }

  TempFolder folder;
};

TEST_F(Released, RecordingsOpen) {
  EXPECT_THAT(succeed({"show", "passing"}), testing::HasSubstr("exited with status 0"));
  EXPECT_THAT(succeed({"show", "crash"}), testing::AllOf(testing::HasSubstr("killed by SIGSEGV"),
                                                         testing::HasSubstr("serve at sessions.c:")));
  EXPECT_THAT(succeed({"show", "crash", "--thread", "2"}), testing::HasSubstr("signal          SIGSEGV"));
  EXPECT_THAT(succeed({"show", "passing", "--timeline", "-"}), testing::HasSubstr("pipe2 = 0"));
}

// A replay must place the probes that the recording had.
TEST_F(Released, AtomicAccessesAreStillThoseThatItRecorded) {
  succeed({"record", "-o", "again", "--", "./sessions"});
  for (const char* variable : {"0x555555558070", "0x555555558068", "0x555555558058"}) {
    const Words recorded = events_on(variable, "passing");
    EXPECT_GE(recorded.size(), 2) << variable;
    EXPECT_EQ(events_on(variable, "again"), recorded);
  }
}

TEST_F(Released, LearnedConstraintsProtect) { expect_protection("learned.constraints"); }

TEST_F(Released, HotFixProtects) { expect_protection("avoiding.constraints"); }

TEST_F(Released, ConstraintsOpenMergeAndGrow) {
  EXPECT_THAT(succeed({"show", "learned.constraints"}), testing::HasSubstr("sessions.c:"));
  succeed({"merge", "-o", "both", "learned.constraints", "avoiding.constraints"});
  succeed({"learn", "-c", "both", "--runs", "1", "--", "./sessions"});
  expect_protection("both");
}

TEST_F(Released, LogIsReportedAndItsEntriesCanBeAllowed) {
  EXPECT_THAT(succeed({"report", "violations.jsonl"}),
              testing::AllOf(testing::HasSubstr("`session`"), testing::HasSubstr("hang_up"),
                             testing::HasSubstr("host-1")));
  const std::string before = contents_of(folder / "learned.constraints");
  succeed({"allow", "-c", "learned.constraints", "violations.jsonl", "--all"});
  EXPECT_NE(contents_of(folder / "learned.constraints"), before);
}

TEST_F(Released, DatabaseIsAddedTo) {
  succeed({"explore", "--strategy", "maple", "--runs", "1", "--database", "coverage.json", "--", "true"});
  EXPECT_THAT(contents_of(folder / "coverage.json"), testing::HasSubstr("/srv/sample/sessions"));
}

}  // namespace
}  // namespace retread::test
