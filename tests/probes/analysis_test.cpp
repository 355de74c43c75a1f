// Liveness and the planning of redirects, on inputs small enough to check by eye.
#include <gmock/gmock.h>

#include "rewriter/liveness.h"
#include "rewriter/redirects.h"

namespace retread::rewriter {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// Each inner list is one instruction.
StateSet live_at_start(std::initializer_list<std::initializer_list<std::uint8_t>> instructions) {
  std::vector<std::uint8_t> bytes;
  for (const auto instruction : instructions) bytes.insert(bytes.end(), instruction);
  return live_before(decode_all(bytes, 0x1000)).front();
}

constexpr std::initializer_list<std::uint8_t> ret{0xc3};
constexpr std::initializer_list<std::uint8_t> mov_edi_eax{0x89, 0xc7};
constexpr std::initializer_list<std::uint8_t> mov_dil_al{0x40, 0x88, 0xc7};
constexpr std::initializer_list<std::uint8_t> cmove_edi_eax{0x0f, 0x44, 0xf8};
constexpr std::initializer_list<std::uint8_t> bsf_edi_eax{0x0f, 0xbc, 0xf8};
constexpr std::initializer_list<std::uint8_t> cmp_eax_ecx{0x39, 0xc8};
constexpr std::initializer_list<std::uint8_t> inc_eax{0xff, 0xc0};
constexpr std::initializer_list<std::uint8_t> shl_eax_cl{0xd3, 0xe0};
constexpr std::initializer_list<std::uint8_t> je_over_two_bytes{0x74, 0x02};
constexpr std::initializer_list<std::uint8_t> call_rax{0xff, 0xd0};
constexpr StateSet rdi = bit_of(Register::rdi);

TEST(Liveness, AWholeWriteKillsARegister) { EXPECT_EQ(live_at_start({mov_edi_eax, ret}) & rdi, 0); }

TEST(Liveness, APartialOrConditionalWriteDoesNot) {
  EXPECT_EQ(live_at_start({mov_dil_al, ret}) & rdi, rdi);
  EXPECT_EQ(live_at_start({cmove_edi_eax, ret}) & rdi, rdi);
  EXPECT_EQ(live_at_start({bsf_edi_eax, ret}) & rdi, rdi);
}

TEST(Liveness, AWriteOnOnePathOnlyDoesNot) {
  EXPECT_EQ(live_at_start({je_over_two_bytes, mov_edi_eax, ret}) & rdi, rdi);
}

TEST(Liveness, ACallMayReadAnyRegister) { EXPECT_EQ(live_at_start({call_rax, mov_edi_eax, ret}) & rdi, rdi); }

TEST(Liveness, FlagsDieOnlyWhenAllAreCertainToBeWritten) {
  EXPECT_EQ(live_at_start({cmp_eax_ecx, ret}) & status_flags, 0);
  EXPECT_NE(live_at_start({inc_eax, ret}) & status_flags, 0) << "the carry survives";
  EXPECT_NE(live_at_start({shl_eax_cl, ret}) & status_flags, 0) << "the count may be zero";
}

TEST(Redirects, AnEntryWithFiveFreeBytesGetsAJump) {
  const Redirects plan = plan_redirects({{{100, 110}}, {100, 105}, {}});
  EXPECT_THAT(plan.jumps, ElementsAre(100, 105));
}

TEST(Redirects, ACrampedEntryHopsThroughDeadCode) {
  const Redirects plan = plan_redirects({{{100, 120}}, {100, 103}, {}});
  EXPECT_THAT(plan.jumps, ElementsAre(103));
  ASSERT_EQ(plan.hops.size(), 1);
  EXPECT_EQ(plan.hops[0].entry, 100);
  EXPECT_EQ(plan.hops[0].address, 108);
}

TEST(Redirects, AnEntryTrapsWhenNoHopIsInReach) {
  EXPECT_THAT(plan_redirects({{{100, 103}, {230, 300}}, {100}, {}}).traps, ElementsAre(100));
  EXPECT_THAT(plan_redirects({{{100, 103}, {229, 300}}, {100}, {}}).traps, IsEmpty());
}

TEST(Redirects, AnEntryWithOneByteTraps) {
  EXPECT_THAT(plan_redirects({{{100, 120}}, {100, 101}, {}}).traps, ElementsAre(100));
}

TEST(Redirects, ACallStaysWhereAHopLeavesItRoom) {
  const Redirects plan = plan_redirects({{{100, 130}}, {100, 107}, {{{102, 107}, true}}});
  EXPECT_EQ(plan.kept_calls.size(), 1);
  EXPECT_EQ(plan.hops.size(), 1);
}

TEST(Redirects, ACallGivesWayRatherThanLetAnEntryTrap) {
  const Redirects plan = plan_redirects({{{100, 112}}, {100, 107}, {{{102, 107}, true}}});
  EXPECT_THAT(plan.kept_calls, IsEmpty());
  EXPECT_THAT(plan.traps, IsEmpty());
}

TEST(Redirects, AnEntryAtACallNeedsAJumpOnlyIfTheCallIsProbed) {
  EXPECT_THAT(plan_redirects({{{100, 120}}, {100, 105}, {{{100, 105}, false}}}).jumps, ElementsAre(105));
  EXPECT_THAT(plan_redirects({{{100, 120}}, {100, 105}, {{{100, 105}, true}}}).jumps, ElementsAre(100, 105));
}

}  // namespace
}  // namespace retread::rewriter
