#include "events/probes/range.h"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include "events/probes/probe.h"

namespace retread {
namespace {

// Reads as "r0+3 w16+3": each range's direction, its start within the page, and its size.
class Ranges : public testing::Test {
 protected:
  // An inaccessible page follows, so that reading too far crashes the test.
  void SetUp() override {
    page_ = address_of(mmap(nullptr, 2 * page_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    ASSERT_EQ(mprotect(pointer_to(page_), page_size, PROT_READ | PROT_WRITE), 0);
  }
  void TearDown() override { munmap(pointer_to(page_), 2 * page_size); }

  [[nodiscard]] Address at(std::size_t offset, std::string_view contents = "") const {
    contents.copy(pointer_to<char>(page_ + offset), contents.size());
    return page_ + offset;
  }

  [[nodiscard]] std::string touched(RangeKind kind, const Registers& registers, std::uint8_t size = 1) const {
    Probe probe{};
    probe.size = size;
    probe.detail = static_cast<std::uint8_t>(kind);
    const RangeAccesses accesses = range_accesses(probe, registers);
    std::string text;
    for (const RangeAccesses::Range& range : {accesses.first, accesses.second}) {
      if (range.size == 0) continue;
      text += std::string(text.empty() ? "" : " ") + (range.writes ? "w" : "r") +
              std::to_string(range.address - page_) + "+" + std::to_string(range.size);
    }
    return text;
  }

  [[nodiscard]] std::string call(RangeKind kind, std::uint64_t first, std::uint64_t second = 0,
                                 std::uint64_t third = 0) const {
    Registers registers{};
    registers.rdi = first;
    registers.rsi = second;
    registers.rdx = third;
    return touched(kind, registers);
  }

 private:
  Address page_ = 0;
};

TEST_F(Ranges, FunctionsWithASizeTouchThatMuch) {
  EXPECT_EQ(call(RangeKind::memcpy, at(16), at(0), 3), "r0+3 w16+3");
  EXPECT_EQ(call(RangeKind::memset, at(16), 'x', 3), "w16+3");
  EXPECT_EQ(call(RangeKind::bzero, at(16), 5), "w16+5");
  EXPECT_EQ(call(RangeKind::memcmp, at(16), at(0), 3), "r16+3 r0+3");
}

TEST_F(Ranges, StringsIncludeTheirTerminator) {
  EXPECT_EQ(call(RangeKind::strlen, at(0, "abc")), "r0+4");
  EXPECT_EQ(call(RangeKind::strcpy, at(16), at(0)), "r0+4 w16+4");
  EXPECT_EQ(call(RangeKind::strcat, at(16, "xy"), at(0)), "r0+4 w18+4");
  EXPECT_EQ(call(RangeKind::strncpy, at(16), at(0), 10), "r0+4 w16+10");
}

TEST_F(Ranges, SearchesAndComparisonsReadNoFurtherThanTheRealCall) {
  const Address unterminated = at(4093, "abc");
  EXPECT_EQ(call(RangeKind::strnlen, unterminated, 3), "r4093+3");
  EXPECT_EQ(call(RangeKind::memchr, unterminated, 'c', SIZE_MAX), "r4093+3");
  EXPECT_EQ(call(RangeKind::strchr, unterminated, 'b'), "r4093+2");
  EXPECT_EQ(call(RangeKind::strcmp, unterminated, at(0, "abd")), "r4093+3 r0+3");
  EXPECT_EQ(call(RangeKind::strncmp, unterminated, at(0, "abcd"), 3), "r4093+3 r0+3");
}

TEST_F(Ranges, ANullPointerTouchesNothing) {
  for (auto kind = RangeKind::memcpy; kind <= RangeKind::strchr;
       kind = RangeKind(static_cast<int>(kind) + 1)) {
    EXPECT_EQ(call(kind, 0, 0, 8), "") << static_cast<int>(kind);
  }
}

TEST_F(Ranges, StringInstructionsFollowTheDirectionFlag) {
  Registers registers{};
  registers.rsi = at(100);
  registers.rdi = at(200);
  registers.rcx = 3;
  EXPECT_EQ(touched(RangeKind::rep_movs, registers, 8), "r100+24 w200+24");
  EXPECT_EQ(touched(RangeKind::movs, registers, 8), "r100+8 w200+8");
  registers.flags = 1U << 10U;
  EXPECT_EQ(touched(RangeKind::rep_movs, registers, 8), "r84+24 w184+24");
}

TEST_F(Ranges, ComparingInstructionsStopWhereTheProcessorWould) {
  Registers registers{};
  registers.rsi = at(0, "abd");
  registers.rdi = at(4093, "abc");
  registers.rcx = UINT64_MAX;
  registers.rax = 0x100 | 'b';
  EXPECT_EQ(touched(RangeKind::repe_cmps, registers), "r0+3 r4093+3");
  EXPECT_EQ(touched(RangeKind::repne_scas, registers), "r4093+2");
}

}  // namespace
}  // namespace retread
