// Passing over repeated accesses must hide no race.
#include <rapidcheck.h>

#include "analysis/in_process/stretches.h"
#include "tests/analysis/analyze_fixture.h"

namespace retread::test {
namespace {

using analysis::RepeatFilter;
using analysis::Stretch;
using analysis::Stretches;

constexpr Address buffer = 0x7000'0000'0000 - 3 * Stretches::reach - 5;
constexpr std::size_t buffer_size = 8 * Stretches::reach;

void touch(RepeatFilter& filter, analysis::Epoch epoch, Stretch bytes, bool writes) {
  for (Address byte = bytes.begin; byte < bytes.end; ++byte) filter.add(epoch, byte, 1, writes);
}

TEST(Stretches, HoldOnlyWhatTheEpochHasSeenAndReachItsEnds) {
  EXPECT_TRUE(rc::check([] {
    const auto any_offset = rc::gen::resize(rc::kNominalSize, rc::gen::inRange<std::size_t>(0, buffer_size));
    RepeatFilter filter;
    Stretches stretches;
    analysis::Epoch epoch = 1;
    std::array<std::vector<bool>, 2> seen;  // touched, and written
    for (const std::uint8_t choice : *rc::gen::arbitrary<std::vector<std::uint8_t>>()) {
      if (seen[0].empty() || choice % 8 == 0) {
        ++epoch;
        seen.fill(std::vector<bool>(buffer_size));
      }
      const std::size_t begin = *any_offset;
      const std::size_t end = std::min(begin + 1 + (*any_offset >> (choice >> 5U) * 2), buffer_size);
      const bool writes = (choice & 8U) != 0;
      touch(filter, epoch, {buffer + begin, buffer + end}, writes);
      for (std::size_t kind = 0; kind <= (writes ? 1 : 0); ++kind)
        std::fill_n(seen.at(kind).begin() + static_cast<long>(begin), end - begin, true);

      const bool asks_written = writes && (choice & 16U) != 0;
      const std::vector<bool>& bytes = seen.at(asks_written ? 1 : 0);
      Stretch whole{begin, begin};
      while (whole.begin > 0 && bytes[whole.begin - 1]) --whole.begin;
      while (whole.end < buffer_size && bytes[whole.end]) ++whole.end;
      Stretch found;
      for (std::size_t asked = 0; asked <= buffer_size / Stretches::reach; ++asked)
        found = stretches.around(filter, epoch, buffer + begin, asks_written);
      RC_ASSERT(found.begin == buffer + whole.begin);
      RC_ASSERT(found.end == buffer + whole.end);
    }
  }));
}

TEST(Stretches, GrowByAFewPagesForEachQuestion) {
  RepeatFilter filter;
  Stretches stretches;
  touch(filter, 1, {buffer, buffer + buffer_size}, false);
  const Address middle = buffer + buffer_size / 2;
  EXPECT_EQ(stretches.around(filter, 1, middle, false).size(), 2 * Stretches::reach);
  EXPECT_EQ(stretches.around(filter, 1, middle + 100, false).size(), 4 * Stretches::reach);
  EXPECT_EQ(stretches.around(filter, 1, middle, true).size(), 0);
}

using HotLoop = AnalyzeTest;

TEST_F(HotLoop, HidesNoLaterRace) {
  for (const char* cause : {"release", "reuse", "thread", "reach"}) {
    EXPECT_THAT(values_of(findings(record({test_program("hot_loops"), cause})), "kind"),
                testing::ElementsAre("data-race"))
        << cause;
  }
  expect_none(record({test_program("hot_loops"), "none"}));
}

// The recording says at which step each thread was preempted.
TEST_F(HotLoop, KeepsTheSerialClock) {
  expect_none(record({test_program("hot_loops"), "none"}, 0, {"--serial"}));
}

}  // namespace
}  // namespace retread::test
