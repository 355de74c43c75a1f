#include "common/report/page.h"

#include <gmock/gmock.h>

#include <filesystem>

#include "tests/support/workspace.h"

namespace retread::test {
namespace {

std::string page_at(const report::Place& place, const std::vector<std::string>& folders = {}) {
  report::Page page("title", report::SourceFiles(folders));
  page.interleaving({.title = "race", .lanes = {"thread 2"}, .steps = {{.action = "read", .place = place}}});
  return page.html();
}

TEST(ReportPage, KeepsEveryStringText) {
  const TempFolder folder;
  const std::string text = "<script>\"&";
  const report::Place place{folder.write("a.c", text), 1, text, text};
  report::Page page(text);
  page.heading(text);
  page.paragraph(text);
  page.table({text}, {{text}});
  page.curve(text, {{text, {{1, 2}}}});
  page.interleaving({text, text, {text}, {{0, text, place, report::Step::Mark::culprit, text, {place}}}});
  EXPECT_THAT(page.html(), testing::Not(testing::HasSubstr("<script")));
  EXPECT_THAT(page.html(), testing::HasSubstr("<mark>   1  &#60;script&#62;&#34;&#38;</mark>"));
}

TEST(ReportPage, FindsSourceThatHasMoved) {
  const TempFolder folder;
  std::filesystem::create_directories(folder / "net");
  std::filesystem::create_directories(folder / "disk");
  folder.write("net/io.c", "sockets\r\n");
  folder.write("disk/io.c", "blocks\n");
  EXPECT_THAT(page_at({"/build/net/io.c", 1}, {folder.path()}), testing::HasSubstr("sockets</mark>"));
  EXPECT_THAT(page_at({"io.c", 1}, {folder.path()}), testing::HasSubstr("source not found"));
}

TEST(ReportPage, ReadsNothingButSource) {
  const TempFolder folder;
  EXPECT_THAT(page_at({folder.write("diary.txt", "private"), 1}), testing::HasSubstr("source not found"));
}

}  // namespace
}  // namespace retread::test
