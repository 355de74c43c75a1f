// Files that are larger than the memory are read as a stream, or refused with the reason.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>

#include "common/memory_limit.h"
#include "common/text_file.h"
#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

class LargeFile : public testing::Test {
 protected:
  static constexpr std::size_t memory_cap = 64U << 20U;

  void SetUp() override {
    if (under_cap({"--version"}).status != 0) GTEST_SKIP() << "a sanitizer's build cannot start under a cap";
  }

  [[nodiscard]] Outcome under_cap(const Words& arguments) const {
    return run(Words{"prlimit", "--data=" + std::to_string(memory_cap), retread_path()} + arguments,
               {.folder = folder.path()});
  }

  TempFolder folder;
};

TEST_F(LargeFile, LogIsReadAsAStream) {
  const std::string entry = contents_of(source_path("tests/formats/released/violations.jsonl"));
  const std::string padded = std::string(20'000, ' ') + entry;
  {
    std::ofstream log(folder / "log");
    for (std::size_t size = 0; size < memory_cap; size += padded.size()) log << padded;
  }
  // What logrotate's copytruncate leaves: a hole, and one line that begins with it.
  std::filesystem::resize_file(folder / "log", 3 * memory_cap);
  std::string last = entry;
  last.replace(last.find("host-1"), 6, "host-2");
  std::ofstream(folder / "log", std::ios::app) << "\n" << last;

  const Outcome outcome = under_cap({"report", "log"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out, testing::HasSubstr("1 distinct entry in 1 log from 2 hosts"));
  EXPECT_THAT(outcome.err, testing::HasSubstr("skipped 1 line"));
}

TEST_F(LargeFile, FlatJsonIsRefusedBeforeItIsParsed) {
  std::string flat = "[0";
  while (flat.size() < memory_cap / 16) flat += ",0";
  flat += "]";
  ASSERT_EQ(run_retread({"record", "-o", folder / "r", "--", "true"}).status, 0);
  for (const auto& [file, command] :
       std::vector<std::pair<std::string, Words>>{{"flat", {"protect", "-c", "flat", "--", "true"}},
                                                  {"flat", {"report", "flat"}},
                                                  {"flat", {"explore", "--database", "flat", "--", "true"}},
                                                  {"r/schedule.json", {"replay", "r"}},
                                                  {"r/backtraces.json", {"show", "r"}},
                                                  {"r/manifest.json", {"replay", "r"}}}) {
    folder.write(file, flat);
    const Outcome outcome = under_cap(command);
    EXPECT_EQ(outcome.status, 125) << outcome;
    EXPECT_THAT(outcome.err, testing::ContainsRegex(file + ".*MiB of memory to read, and only [0-9]+ MiB"));
  }
}

TEST_F(LargeFile, ThatDoesNotFitIsRefusedBeforeItIsRead) {
  std::filesystem::resize_file(folder.write("big", "{ }\n"), 2 * memory_cap);
  const Outcome outcome = under_cap({"protect", "-c", "big", "--", "true"});
  EXPECT_EQ(outcome.status, 125);
  EXPECT_THAT(outcome.err, testing::HasSubstr("cannot read big: it takes up to"));
}

TEST(MemoryLimit, IsTheTightestOfTheEnclosingControlGroups) {
  const TempFolder root;
  root.write("a/memory.max", "5000\n");
  root.write("a/b/memory.max", "max\n");
  root.write("memory/memory.limit_in_bytes", "3000\n");
  EXPECT_EQ(cgroup_memory_limit("0::/a/b\n", root.path()), 5000);
  EXPECT_EQ(cgroup_memory_limit("5:cpu:/a\n4:memory:/outside/the/container\n0::/\n", root.path()), 3000);
  EXPECT_EQ(cgroup_memory_limit("0::/\n", root.path()), UINT64_MAX);
}

TEST(Lines, AreTheSameWhereverABlockEnds) {
  const TempFolder folder;
  for (const std::string end : {"\n", "\r\n", "\r"}) {
    for (std::size_t size = 65'530; size < 65'540; ++size) {
      const Words expected{std::string(size, 'x'), "two", "", "four"};
      Words lines;
      const std::string text = fmt::format("{1}{0}two{0}{0}\ufefffour", end, expected[0]);
      for_each_line(folder.write("text", text), [&lines](std::string_view line, std::size_t number) {
        lines.emplace_back(line);
        EXPECT_EQ(number, lines.size());
      });
      EXPECT_TRUE(lines == expected) << size;
    }
  }
}

}  // namespace
}  // namespace retread::test
