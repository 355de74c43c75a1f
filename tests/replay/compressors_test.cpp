// Debian's own stripped, multithreaded programs on 20 MB.
#include <filesystem>
#include <random>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

constexpr std::size_t input_size = 20'000'000;

// Lines drawn from a small stock, which xz gets through several times faster than prose.
std::string sample_text(unsigned seed, std::size_t size) {
  std::mt19937 random(seed);
  Words stock(4000);
  for (std::string& line : stock) {
    while (line.size() < 100) line += std::to_string(random() % 1000) + " ";
    line.back() = '\n';
  }
  std::string text;
  while (text.size() < size) text += stock[random() % stock.size()];
  return text;
}

class DebianProgram : public testing::TestWithParam<Words> {
 protected:
  [[nodiscard]] static Words on(const std::string& input) { return GetParam() + Words{input}; }

  TempFolder folder;
};

TEST_P(DebianProgram, ReplaysWithoutItsInput) {
  const std::string text = sample_text(1, input_size);
  // pigz puts the file's time into its output.
  const std::string input = folder.write("input", text);
  const auto modified = std::filesystem::last_write_time(input);
  const Outcome native = run(on(input));
  ASSERT_EQ(native.status, 0) << native.err;

  for (int attempt = 0; attempt < repetitions(1, 20); ++attempt) {
    std::filesystem::last_write_time(folder.write("input", text), modified);
    const RoundTrip trip(on(input));
    ASSERT_TRUE(trip.ran_quietly());
    ASSERT_TRUE(trip.recorded().out == native.out);
    std::filesystem::remove(input);
    ASSERT_TRUE(trip.replays()) << "in attempt " << attempt;
  }
}

TEST_P(DebianProgram, IsCorrectUnderConstraintsLearnedOnOtherInput) {
  const RunOptions patient{.timeout = std::chrono::minutes(10)};
  const std::size_t size = input_size / repetitions(5, 1);
  const std::string constraints = folder / "constraints";
  const RoundTrip training(on(folder.write("training", sample_text(2, size))));
  ASSERT_TRUE(training.ran_quietly());
  const Outcome learned = run_retread({"learn", "-c", constraints, training.recording()}, patient);
  ASSERT_EQ(learned.status, 0) << learned;

  const Words command = on(folder.write("input", sample_text(3, size)));
  const Outcome guarded =
      run_retread(Words{"protect", "-c", constraints, "--log", folder / "log", "--"} + command, patient);
  EXPECT_EQ(guarded.status, 0) << guarded.err;
  EXPECT_TRUE(guarded.out == run(command).out);
}

// At its default level, xz makes blocks larger than the input, which would leave all the work to one thread.
INSTANTIATE_TEST_SUITE_P(Replay, DebianProgram,
                         testing::Values(Words{"pbzip2", "-p4", "-c"}, Words{"pigz", "-p4", "-c"},
                                         Words{"xz", "-T4", "-1", "-c"}, Words{"zstd", "-T4", "-c"},
                                         Words{"sort", "--parallel=4"}),
                         [](const auto& test) { return test.param[0]; });

}  // namespace
}  // namespace retread::test
