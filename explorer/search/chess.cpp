// Iterative context bounding (Musuvathi and Qadeer, 2007): every schedule without a preemption, then every
// one with a single preemption, and so on.
//
// A schedule is its list of deviations from the default. Its children add one more, at a later decision, so
// each schedule is reached exactly once. A child costs a preemption if the running thread could have gone on,
// or if it cuts a sleep short. Free children are visited depth first, and the others wait for the next bound.
// A new shared site adds decisions and so renumbers them; the search then starts again.
#include <deque>
#include <utility>

#include "common/messages.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class ChessSearch final : public Search {
 public:
  explicit ChessSearch(const SearchSettings& settings) : settings_(settings) {}

  void passed(const Trace& trace, bool new_sites) override {
    if (new_sites) {
      tree_ = {};
      restarts_ = true;
      return;
    }
    if (!trace.whole || trace.skipped_points) tree_.gap = "the runs are too long";
    if (!has_followed(trace)) tree_.gap = "the program does not repeat itself under one schedule";
    if (tree_.branch_count > most_branches) {
      tree_.gap = "the schedules are too many";
    } else {
      branch_out(trace);
    }
  }

  std::optional<Script> next() override {
    if (std::exchange(restarts_, false)) return Script{};
    if (tree_.this_bound.empty()) {
      finished_ = tree_.next_bound.empty() || tree_.bound == settings_.preemptions;
      if (finished_) return std::nullopt;
      tree_.this_bound.swap(tree_.next_bound);
      ++tree_.bound;
    }
    Family& family = tree_.this_bound.front();
    Branch& branch = family.branches.back();
    tree_.running = family.parent;
    tree_.running.push_back({branch.decision, branch.option});
    if (++branch.option == branch.end) {
      family.branches.pop_back();
      --tree_.branch_count;
    }
    if (family.branches.empty()) tree_.this_bound.pop_front();
    return Script{.deviations = tree_.running};
  }

  [[nodiscard]] std::vector<std::string> conclusions() const override {
    if (!tree_.gap.empty()) return {tree_.gap + " for a systematic search"};
    const std::string part = settings_.shard.count == 1 ? "" : "in this part of the campaign, ";
    const auto tried = [](std::size_t bound) {
      return "every schedule with at most " + counted(bound, "preemption") + " has been tried";
    };
    if (!finished_)
      return tree_.bound == 0 ? std::vector<std::string>{} : std::vector{part + tried(tree_.bound - 1)};
    return {part + "the space is exhausted: " +
            (tree_.next_bound.empty() ? "every schedule has been tried" : tried(tree_.bound))};
  }

 private:
  static constexpr std::size_t most_branches = 5'000'000;

  // The options from `option` up to `end` remain to be tried.
  struct Branch {
    std::uint32_t decision;
    std::uint32_t option;
    std::uint32_t end;
  };
  struct Family {
    std::vector<Deviation> parent;
    std::vector<Branch> branches;  // the earliest decision last
  };
  struct Tree {
    std::vector<Deviation> running;
    std::deque<Family> this_bound;
    std::deque<Family> next_bound;
    std::size_t branch_count = 0;
    std::size_t bound = 0;
    std::string gap;  // why some schedules have been missed
  };

  [[nodiscard]] bool has_followed(const Trace& trace) const {
    return std::ranges::all_of(tree_.running, [&trace](const Deviation& deviation) {
      return deviation.decision < trace.decisions.size() &&
             trace.decisions[deviation.decision].chosen == deviation.option;
    });
  }

  // Shards divide the first deviations, by what they are and not by their numbers, which may differ.
  [[nodiscard]] bool is_mine(const Decision& decision) const {
    return !tree_.running.empty() ||
           settings_.shard.owns(mix(mix(0, decision.operation.place), decision.from.thread));
  }

  void branch_out(const Trace& trace) {
    Family free{tree_.running, {}};
    Family costly{tree_.running, {}};
    const std::uint32_t first = tree_.running.empty() ? 0 : tree_.running.back().decision + 1;
    for (auto number = static_cast<std::uint32_t>(trace.decisions.size()); number-- > first;) {
      const Decision& decision = trace.decisions[number];
      if (!is_mine(decision)) continue;
      const std::uint32_t first_costly =
          decision.occasion == Occasion::point ? 1 : std::max(decision.awake, 1U);
      if (first_costly > 1) free.branches.push_back({number, 1, first_costly});
      if (first_costly < decision.options)
        costly.branches.push_back({number, first_costly, decision.options});
    }
    tree_.branch_count += free.branches.size() + costly.branches.size();
    if (!free.branches.empty()) tree_.this_bound.push_front(std::move(free));
    if (!costly.branches.empty()) tree_.next_bound.push_back(std::move(costly));
  }

  const SearchSettings& settings_;
  Tree tree_;
  bool restarts_ = false;
  bool finished_ = false;
};

}  // namespace

std::unique_ptr<Search> make_chess(const SearchSettings& settings, Coverage& /*coverage*/) {
  return std::make_unique<ChessSearch>(settings);
}

}  // namespace retread::explorer
