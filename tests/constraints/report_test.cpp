// The way back from a log to the developer: report, allow and merge.
#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

std::string log_line(const std::string& host, const std::string& outcome, int count,
                     const std::string& function) {
  return R"({"version": 1, "time": "2026-03-01T12:00:00Z", "kind": "lifetx", "run": "1", "thread": 2, "host": ")" +
         host + R"(", "outcome": ")" + outcome + R"(", "count": )" + std::to_string(count) +
         R"(, "site": {"build_id": "ab", "function": ")" + function + R"(", "site": "shop+0x)" +
         std::to_string(function.size()) + "\"}}\n";
}

class Report : public ProtectTest {
 protected:
  void log_a_real_violation() {
    program = copy_program("check_then_use");
    ASSERT_EQ(learn({program}, 2).status, 0);
    ASSERT_EQ(protect({program, "hostile"}).status, 0);
  }
};

TEST_F(Report, RanksAcrossHostsAndCountsEachRunOnce) {
  const std::string one =
      folder.write("one", log_line("a", "stalled", 1, "often") + log_line("a", "stalled", 500, "often") +
                              log_line("a", "stalled", 2, "everywhere"));
  const std::string two = folder.write(
      "two", log_line("b", "stalled", 3, "everywhere") + log_line("b", "unresolved", 1, "missed"));
  const Outcome text = run_retread({"report", one, two});
  EXPECT_THAT(
      text.out,
      testing::ContainsRegex(
          "1\\. .*missed.*2\\. .*avoided 5 times.*everywhere.*on a, b.*3\\. .*avoided 500 times.*often"));
  const Outcome json = run_retread({"report", "--format", "json", two, one, one});
  const Outcome counts = run({"jq", "-c", "[.violations[].count]"}, {.input = json.out});
  EXPECT_EQ(counts.out, "[1,5,500]\n") << json;
}

TEST_F(Report, BeginsWithOneLineForEachCause) {
  std::string elsewhere = log_line("a", "stalled", 4, "serve");
  elsewhere.replace(elsewhere.find("shop+0x"), 7, "shop+0x1");
  const std::string lines = log_line("a", "stalled", 9, "serve") + log_line("a", "stalled", 5, "hang_up");
  EXPECT_THAT(run_retread({"report", folder.write("three", lines + elsewhere)}).out,
              HasSubstr("By cause:\n  serve: untested interleaving: avoided 13 times (see 1, 3)\n"
                        "  hang_up: untested interleaving: avoided 5 times (see 2)\n\n1. "));
}

TEST_F(Report, ReadsWhatEditorsAndCrashesLeave) {
  const std::string line = log_line("a", "stalled", 7, "serve");
  const std::string expected = run_retread({"report", folder.write("plain", line)}).out;
  std::string utf16 = "\xff\xfe";
  for (const char character : line) utf16 += {character, '\0'};
  for (const std::string& variant :
       {"\xef\xbb\xbf" + line, "\r\n" + line.substr(0, line.size() - 1) + "\r\n\r\n", utf16}) {
    EXPECT_EQ(run_retread({"report", folder.write("variant", variant)}).out, expected);
  }
  const Outcome cut = run_retread({"report", folder.write("cut", line + line.substr(0, 50))});
  EXPECT_EQ(cut.out, expected);
  EXPECT_THAT(cut.err, HasSubstr("skipped 1 line"));
  expect_refusal(run_retread({"report", folder.write("notes", "hello\n")}), "holds no log entry");
  expect_refusal(run_retread({"report", "-o", folder / "plain", folder / "plain"}), "one of the inputs");
}

TEST_F(Report, IsDrawnByChromiumAsLanesBesideSource) {
  ASSERT_NO_FATAL_FAILURE(log_a_real_violation());
  const std::string odd = folder.write("odd", log_line("<i>host", "stalled", 1, "<img src=x>"));
  const std::string page = folder / "report.html";
  ASSERT_EQ(run_retread({"report", "-c", constraints, "-o", page, log, odd}).status, 0);
  // A page of the test's own measures the report, which has no script.
  const std::string probe =
      folder.write("probe.html", R"(<iframe src="report.html" width="1200" height="900" onload="
    const page = this.contentDocument;
    const [first, culprit] = page.querySelectorAll('.step');
    const line = culprit.closest('tr').querySelector('mark');
    const box = element => element.getBoundingClientRect();
    document.title = [box(first).right <= box(culprit).left, box(first).bottom <= box(culprit).top,
      box(culprit).right <= box(line).left, line.textContent.includes('session = NULL'),
      box(page.querySelector('polyline')).height > 50, page.querySelector('img, i, script, link') === null,
      page.body.textContent.includes('<img src=x>')].join();"></iframe>)");
  const Outcome drawn =
      run({"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
           "--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files",
           "--user-data-dir=" + folder / "profile", "--dump-dom", "file://" + probe},
          {.environment = {"HOME=" + folder.path()}});
  EXPECT_THAT(drawn.out, HasSubstr("<title>true,true,true,true,true,true,true</title>")) << drawn;
}

TEST_F(Report, GivesAnIdThatAllowTakes) {
  ASSERT_NO_FATAL_FAILURE(log_a_real_violation());
  const std::string text = run_retread({"report", log}).out;
  ASSERT_THAT(text, HasSubstr(", id "));
  const std::string id = text.substr(text.find(", id ") + 5, 10);
  const std::string before = contents_of(constraints);
  expect_refusal(run_retread({"allow", "-c", constraints, log, id, "0000"}), "no entry with the id 0000");
  EXPECT_EQ(contents_of(constraints), before);

  EXPECT_EQ(run_retread({"allow", "-c", constraints, log, id}).status, 0);
  fs::remove(log);
  EXPECT_EQ(protect({program, "hostile"}).status, 128 + SIGSEGV);
  EXPECT_THAT(contents_of(log), Not(HasSubstr(id)));
}

TEST_F(Report, MergesTheSameInAnyOrder) {
  Words files;
  for (const std::string& learned :
       {copy_program("check_then_use"), test_program("check_then_use"), test_program("hot_loop")}) {
    files.push_back(constraints = folder / std::to_string(files.size()));
    ASSERT_EQ(learn({learned}, static_cast<int>(files.size())).status, 0);
  }
  edit("1", "\"stall_limit_ms\": 100", "\"stall_limit_ms\": 250");
  ASSERT_EQ(run_retread(Words{"merge", "-o", folder / "all"} + files).status, 0);
  while (std::ranges::next_permutation(files).found) {
    fs::remove(folder / "again");
    ASSERT_EQ(run_retread(Words{"merge", "-o", folder / "again"} + files).status, 0);
    EXPECT_EQ(contents_of(folder / "again"), contents_of(folder / "all"));
  }
  constraints = folder / "all";
  EXPECT_EQ(protect({folder / "check_then_use", "hostile"}).status, 0);
}

}  // namespace
}  // namespace retread::test
