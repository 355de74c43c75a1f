#include "supervisor/symbols/symbols.h"

#include "supervisor/symbols/stack.h"
#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

TEST(UsersFrame, IsTheInnermostOutsideTheSystemsHeaders) {
  const auto in_file = [](const std::string& file) {
    source::Frame frame;
    frame.source.file = file;
    return frame;
  };
  EXPECT_EQ(source::users_frame(
                {in_file("/usr/bin/../include/c++/12/vector"), in_file("/src/a.cpp"), in_file("/src/b.cpp")})
                .source.file,
            "/src/a.cpp");
}

// The parameter is a compiler and its flags.
class SymbolsOf : public testing::TestWithParam<Words> {
 protected:
  void SetUp() override {
    ASSERT_EQ(
        run(GetParam() + Words{"-g", source_path("tests/cli/programs/inlined.cpp"), "-o", program}).status,
        0);
    listing_ = run({"nm", "--portability", program}).out;
  }

  [[nodiscard]] std::uint64_t address_of(const std::string& symbol) const {
    const std::size_t line = listing_.find("\n" + symbol + " ");
    return std::stoull(listing_.substr(line + symbol.size() + 4), nullptr, 16);
  }

  TempFolder folder;
  std::string program = folder / "inlined";
  Symbols symbols;

 private:
  std::string listing_;
};

TEST_P(SymbolsOf, InstructionHasItsInlinedFrames) {
  const std::vector<SourceFrame> frames = symbols.frames_at(program, address_of("marked"));
  ASSERT_EQ(frames.size(), 2);
  EXPECT_EQ(frames[0].function, "shop::take");
  EXPECT_EQ(frames[0].source.brief(), "inlined.cpp:8");
  EXPECT_EQ(frames[1].function, "shop::sell");
  EXPECT_EQ(frames[1].source.brief(), "inlined.cpp:11");
}

TEST_P(SymbolsOf, DataAddressHasItsVariable) {
  const std::optional<Variable> variable = symbols.variable_at(program, address_of("_ZN4shop5stockE") + 8);
  ASSERT_TRUE(variable);
  EXPECT_EQ(variable->name, "shop::stock");
  EXPECT_EQ(variable->offset, 8);
  EXPECT_EQ(variable->declaration.brief(), "inlined.cpp:6");
  EXPECT_FALSE(symbols.variable_at(program, address_of("main")));
}

TEST_P(SymbolsOf, StrippedFileTellsWhatIsLeft) {
  ASSERT_EQ(run({"strip", "--strip-debug", program, "-o", folder / "names"}).status, 0);
  ASSERT_EQ(run({"strip", program}).status, 0);
  const std::vector<SourceFrame> frames = symbols.frames_at(folder / "names", address_of("marked"));
  ASSERT_EQ(frames.size(), 1);
  EXPECT_EQ(frames[0].function, "shop::sell");
  EXPECT_EQ(frames[0].source.brief(), "");
  EXPECT_TRUE(symbols.frames_at(program, address_of("marked")).empty());
}

INSTANTIATE_TEST_SUITE_P(Builds, SymbolsOf,
                         testing::Values(Words{"g++", "-O2"}, Words{"g++", "-O0", "-no-pie"},
                                         Words{"clang++", "-O2"}));

TEST(Symbols, KnowsNothingOfAMissingOrDamagedFile) {
  const TempFolder folder;
  Symbols symbols;
  for (const std::string& path : {folder / "absent", folder.write("cut", "\177ELF\2\1\1"), folder.path()}) {
    EXPECT_TRUE(symbols.frames_at(path, 0x1000).empty());
    EXPECT_FALSE(symbols.variable_at(path, 0x1000));
  }
}

}  // namespace
}  // namespace retread::test
