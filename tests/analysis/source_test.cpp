// The two kinds of text that `analyze` reads: suppression files and source lines.
#include <gmock/gmock.h>

#include "analysis/atomic_source.h"
#include "analysis/suppressions.h"
#include "common/text_file.h"
#include "common/user_error.h"
#include "tests/support/workspace.h"

namespace retread::analysis {
namespace {

bool suppresses(std::string_view text, std::size_t detector = 0) {
  Operation operation;
  operation.object.variable = "hits";
  operation.stack = {{"Cache::find", {"/src/cache.cpp", 7}, "/lib/libcache.so.1"},
                     {"main", {"/src/main.cpp", 3}, "/bin/shop"}};
  Report report;
  report.detector = &detectors.at(detector);
  report.operations = {operation};
  Suppressions suppressions;
  suppressions.add(as_plain_text(text), "tsan.supp");
  return suppressions.cover(report);
}

TEST(Suppressions, MatchFunctionsFilesModulesAndVariables) {
  for (const char* line : {"race:Cache::find", "race:^main$", "race:Cache::*", "race:cache.cpp",
                           "race:libcache.so", "race:hits", "race:Cache::find(int)", "race_top:find",
                           "called_from_lib:libcache.so", "\xef\xbb\xbf# note\r\n\r\n  race:main \r\n"}) {
    EXPECT_TRUE(suppresses(line)) << line;
  }
  for (const char* line :
       {"", "race:^find", "race:Cache$", "race_top:main", "deadlock:main", "thread:main", "# race:main"}) {
    EXPECT_FALSE(suppresses(line)) << line;
  }
  EXPECT_TRUE(suppresses("deadlock:main", 1));
  EXPECT_FALSE(suppresses("race:main", 1));
}

TEST(Suppressions, NameTheLineThatIsWrong) {
  EXPECT_THAT([] { suppresses("race:a\n\nraze:b\n"); },
              testing::ThrowsMessage<UserError>(testing::HasSubstr("tsan.supp:3: 'raze:b'")));
}

class SourceText : public testing::Test {
 protected:
  SourceLine line(const std::string& text, const std::string& header = "") {
    const std::string name = std::to_string(++files);
    folder.write(name + ".h", header);
    return {folder.write(name + ".c", "#include \"" + name + ".h\"\n" + text + "\n"), 2};
  }

  test::TempFolder folder;
  int files = 0;
  AtomicSource source;
};

TEST_F(SourceText, ShowsWhichAccessOnALineIsAtomic) {
  const SourceLine both = line("if (atomic_load(&ready)) sum = data;");
  EXPECT_TRUE(source.names_atomic(both, AccessKind::read, "ready"));
  EXPECT_FALSE(source.names_atomic(both, AccessKind::read, "data"));
  EXPECT_FALSE(source.names_atomic(both, AccessKind::write, ""));
  EXPECT_FALSE(source.names_atomic(line("x = y;  // no atomic_load"), AccessKind::read, ""));
  EXPECT_TRUE(source.names_atomic(line("GET(p->x);", "#define GET(x) \\\n __atomic_load_n(&(x), 2)\n"),
                                  AccessKind::read, ""));
}

TEST_F(SourceText, IsPlainOnlyBeyondDoubt) {
  EXPECT_TRUE(source.is_plain(line("while (!done) usleep(1);")));
  EXPECT_FALSE(source.is_plain(line("while (!READ_ONCE(done)) usleep(1);")));
  EXPECT_FALSE(source.is_plain(line("while (!*(volatile int*)&done) {}")));
  EXPECT_FALSE(source.is_plain({folder / "absent.c", 1}));
}

TEST_F(SourceText, IsRelaxedOnlyBeyondDoubt) {
  const std::string store = "flag.store(true, std::memory_order_relaxed);";
  EXPECT_TRUE(source.is_relaxed(line(store), AccessKind::write, Form::atomic));
  EXPECT_FALSE(source.is_relaxed(line(store), AccessKind::read, Form::atomic));
  EXPECT_FALSE(
      source.is_relaxed(line(store, "atomic_thread_fence(order);"), AccessKind::write, Form::atomic));
  EXPECT_FALSE(source.is_relaxed(line("a.store(b.load(std::memory_order_relaxed));"), AccessKind::write,
                                 Form::atomic));
}

}  // namespace
}  // namespace retread::analysis
