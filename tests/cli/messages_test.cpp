#include "common/messages.h"

#include <gtest/gtest.h>

namespace retread {
namespace {

TEST(Printable, KeepsTextInAnyScript) {
  EXPECT_EQ(printable("größe 大小 🧵 \\"), "größe 大小 🧵 \\");
}

TEST(Printable, SpellsOutControls) {
  EXPECT_EQ(printable("a\n\t\033\x7f\xc2\x9b"), "a\\n\\t\\x1b\\x7f\\xc2\\x9b");
}

TEST(Printable, SpellsOutWhatIsNotUtf8) {
  EXPECT_EQ(printable("\xe9t"), "\\xe9t");
  EXPECT_EQ(printable("\xe5\xa4"), "\\xe5\\xa4");           // cut short
  EXPECT_EQ(printable("\xe0\x80\x8a"), "\\xe0\\x80\\x8a");  // an overlong line feed
  EXPECT_EQ(printable("\xed\xa0\x80"), "\\xed\\xa0\\x80");  // a surrogate
}

TEST(ShellWords, QuotesOnlyWhatNeedsIt) {
  const std::vector<std::string> words{"./a", "--n=1", "", "it's $x"};
  EXPECT_EQ(shell_words(words), "./a --n=1 '' 'it'\\''s $x'");
}

}  // namespace
}  // namespace retread
