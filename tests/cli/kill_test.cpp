// Each command that writes is killed before each of its changes to a file in turn.
#include <csignal>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

struct Writer {
  std::string name;
  std::string command;
  std::string setup;
  // Passes only if what was there before is whole, and what is new is whole or absent.
  std::string check;
};

class Killed : public CliTest, public testing::WithParamInterface<Writer> {
 protected:
  [[nodiscard]] Outcome shell(const std::string& script, const std::string& within) const {
    const std::string path = fs::path(retread_path()).parent_path().string() + ":/usr/bin:/bin";
    return run({"sh", "-ec", script}, {.environment = {"PATH=" + path, "TMPDIR=" + folder.path(),
                                                       "PROGRAM=" + test_program("check_then_use"),
                                                       "SAMPLES=" + source_path("tests/formats/samples")},
                                       .folder = folder / within});
  }
};

TEST_P(Killed, LeavesFilesWhole) {
  fs::create_directory(folder / "before");
  const Outcome prepared = shell(GetParam().setup, "before");
  ASSERT_EQ(prepared.status, 0) << prepared;
  int kills = 0;
  for (;; ++kills) {
    fs::remove_all(folder / "after");
    fs::copy(folder / "before", folder / "after", fs::copy_options::recursive);
    const Outcome outcome = shell("exec '" + test_program("kill_at") + "' " + std::to_string(kills + 1) +
                                      " '" + retread_path() + "' " + GetParam().command,
                                  "after");
    const Outcome checked = shell(GetParam().check, "after");
    ASSERT_EQ(checked.status, 0) << "after a kill at change " << kills + 1 << ", " << checked;
    if (outcome.status == 128 + SIGKILL) continue;
    ASSERT_EQ(outcome.status, 0) << outcome;
    break;
  }
  EXPECT_GE(kills, 3);
}

const std::string make_recording = "retread record -o r -- \"$PROGRAM\"; ";
const std::string make_constraints = "retread learn -c c --runs 1 -- \"$PROGRAM\"; ";
const std::string constraints_are_whole = "retread show c | grep check_then_use.c; ";

INSTANTIATE_TEST_SUITE_P(
    Each, Killed,
    testing::ValuesIn<std::vector<Writer>>({
        {"record", "record -o r -- \"$PROGRAM\"", ":",
         "test ! -e r/manifest.json || jq -e .recording_format_version r/manifest.json"},
        {"pack", "pack -o p r", "retread record -o r -- true",
         "retread show r; test ! -e p || retread show p"},
        {"learn", "learn -c c r", make_recording + make_constraints,
         constraints_are_whole + "retread show r"},
        {"merge", "merge -o c \"$SAMPLES/constraints.json\"", make_constraints, constraints_are_whole},
        {"carry", "carry -c c -o c \"${PROGRAM}_rebuilt\"", make_constraints, "retread show c"},
        {"allow", "allow -c c \"$SAMPLES/log.jsonl\" --all", "cp \"$SAMPLES/constraints.json\" c",
         constraints_are_whole},
        {"report", "report -o page.html \"$SAMPLES/log.jsonl\"", "echo '</html>' >page.html",
         "grep '</html>' page.html"},
        {"protect", "protect -c c --log log --metrics m --stall-limit 5000 -- \"$PROGRAM\" hostile",
         make_constraints + "cp \"$SAMPLES/log.jsonl\" log; retread protect -c c --metrics m -- \"$PROGRAM\"",
         constraints_are_whole +
             "jq -e .outcome log; grep ^retread_metrics_version m; grep ^retread_sites m"},
        {"explore", "explore --runs 1 --strategy maple --database d -- true",
         "cp \"$SAMPLES/coverage.json\" d", "retread merge -o merged d; grep /srv/sample/failures merged"},
    }),
    [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace retread::test
