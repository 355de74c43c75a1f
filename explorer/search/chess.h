// Iterative context bounding (Musuvathi and Qadeer, 2007): every schedule without a preemption, then every
// one with a single preemption, and so on.
//
// A schedule is its list of deviations from the default. Its children add one more, at a later decision, so
// each schedule is reached exactly once. A child costs a preemption if the running thread could have gone on,
// or if it cuts a sleep short. Free children are visited depth first, and the others wait for the next bound.
// A new shared site adds decisions and so renumbers them; the search then starts again.
#pragma once

#include <deque>

#include "common/messages.h"
#include "explorer/search/search.h"

namespace retread::explorer {

class ChessSearch final : public Search {
 public:
  void passed(const Trace& trace, bool new_sites) override {
    if (new_sites) {
      *this = {};
      restarts_ = true;
      return;
    }
    Family free{running_, {}};
    Family costly{running_, {}};
    const std::uint32_t first = running_.empty() ? 0 : running_.back().decision + 1;
    for (auto number = static_cast<std::uint32_t>(trace.decisions.size()); number-- > first;) {
      const Decision& decision = trace.decisions[number];
      const std::uint32_t first_costly = decision.occasion == Occasion::point ? 1 : decision.awake;
      if (first_costly > 1) free.branches.push_back({number, 1, first_costly});
      if (first_costly < decision.options)
        costly.branches.push_back({number, first_costly, decision.options});
    }
    if (!free.branches.empty()) this_bound_.push_front(std::move(free));
    if (!costly.branches.empty()) next_bound_.push_back(std::move(costly));
    saw_everything_ = saw_everything_ && trace.whole;
  }

  std::optional<Script> next(const Knowledge& /*knowledge*/) override {
    if (std::exchange(restarts_, false)) return Script{};
    if (this_bound_.empty()) {
      exhausted_ = next_bound_.empty();
      if (exhausted_) return std::nullopt;
      this_bound_.swap(next_bound_);
      ++bound_;
    }
    Family& family = this_bound_.front();
    Branch& branch = family.branches.back();
    running_ = family.parent;
    running_.push_back({branch.decision, branch.option});
    if (++branch.option == branch.end) family.branches.pop_back();
    if (family.branches.empty()) this_bound_.pop_front();
    return Script{.deviations = running_};
  }

  [[nodiscard]] std::string guarantee() const override {
    if (!saw_everything_) return "the runs are too long for a systematic search";
    if (exhausted_) return "the space is exhausted: every schedule has been tried";
    if (bound_ == 0) return {};
    return "every schedule with at most " + counted(bound_ - 1, "preemption") + " has been tried";
  }

 private:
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

  std::vector<Deviation> running_;
  std::deque<Family> this_bound_;
  std::deque<Family> next_bound_;
  std::size_t bound_ = 0;
  bool restarts_ = false;
  bool exhausted_ = false;
  bool saw_everything_ = true;
};

}  // namespace retread::explorer
