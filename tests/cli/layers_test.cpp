#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

class CheckLayers : public testing::Test {
 protected:
  [[nodiscard]] Outcome check(const Words& build = {}) const {
    return run(Words{source_path("scripts/check-layers"), tree.path()} + build);
  }

  // As an in-process library of that folder.
  void compile(const std::string& folder, const std::string& source) {
    const std::string object = tree / (folder + ".o");
    ASSERT_EQ(run({"g++", "-c", tree.write(folder + ".cpp", source), "-o", object}).status, 0);
    libraries_ += folder + " " + object + "\n";
    tree.write("in_process_libraries", libraries_);
  }

  TempFolder tree;

 private:
  std::string libraries_;
};

TEST_F(CheckLayers, ObjectsToAnIncludeThatGoesUpwardsOrOutOfTheProgram) {
  tree.write("recorder/log.cpp", "#include \"events/event.h\"\n#include \"common/files.h\"\n");
  EXPECT_EQ(check().status, 0);

  tree.write("runtime/heap.cpp", "\n#include \"recorder/in_process/log.h\"\n");
  tree.write("recorder/in_process/log.cpp", "#include \"common/files.h\"\n");
  const Outcome outcome = check();
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.err,
            "runtime/heap.cpp:2: runtime/ may not include recorder/in_process/log.h\n"
            "recorder/in_process/log.cpp:1: in-process code may not include common/files.h\n");
}

TEST_F(CheckLayers, ObjectsToLibcConstructorsAndHigherFoldersInTheProgram) {
  compile("events", "int low() { return 1; }");
  compile("recorder", "int low(); int high() { return low(); }");
  EXPECT_EQ(check({tree.path()}).err, "");

  compile("runtime", "#include <cstdlib>\nint high(); int value = high() + rand();");
  const Outcome outcome = check({tree.path()});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, testing::AllOf(HasSubstr("runtime/ may not use high()"),
                                          HasSubstr("may not use rand"), HasSubstr("a static needs code")));
}

TEST_F(CheckLayers, PassesThisBuild) {
  const Outcome outcome = run({source_path("scripts/check-layers"), source_path(""), build_folder()});
  EXPECT_EQ(outcome.status, 0) << outcome;
}

}  // namespace
}  // namespace retread::test
