#include "explorer/search/reduction.h"

#include <gtest/gtest.h>

namespace retread::explorer {
namespace {

// Of a run that follows these turns, and then goes on in the main thread.
Trace trace_of_turns(const std::vector<Turn>& turns) {
  Trace trace;
  for (std::size_t index = 0; index < turns.size(); ++index) {
    Decision decision{};
    decision.from = turns[index].thread;
    decision.points = turns[index].points;
    decision.occasion = turns[index].preempted ? Occasion::point : Occasion::blocked;
    decision.to = index + 1 < turns.size() ? turns[index + 1].thread.thread : ThreadId::main;
    decision.chosen = 1;
    trace.decisions.push_back(decision);
  }
  return trace;
}

TEST(Reduction, KeepsOnlyTheTurnsAndPreemptionsThatTheFailureNeeds) {
  const auto turn = [](std::uint32_t thread) { return Turn{{0, ThreadId{thread}}, 5, true}; };
  std::vector<Turn> latest;
  std::vector<Turn> kept;
  // It fails if thread 3 is preempted, and thread 4 runs at all.
  const auto run = [&](const std::vector<Turn>& turns) -> std::optional<Trace> {
    latest = turns;
    std::erase_if(latest, [](const Turn& each) { return each.thread.thread == ThreadId::main; });
    const auto has = [&](std::uint32_t thread, bool must_be_preempted) {
      return std::ranges::any_of(latest, [&](const Turn& each) {
        return each.thread.thread == ThreadId{thread} && (each.preempted || !must_be_preempted);
      });
    };
    return has(3, true) && has(4, false) ? std::optional(trace_of_turns(latest)) : std::nullopt;
  };
  reduce(trace_of_turns({turn(2), turn(3), turn(5), turn(4), turn(2)}),
         {run, [&] { kept = latest; }, [] { return true; }});
  ASSERT_EQ(kept.size(), 2);
  EXPECT_TRUE(kept[0].preempted);
  EXPECT_FALSE(kept[1].preempted);
}

}  // namespace
}  // namespace retread::explorer
