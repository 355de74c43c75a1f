#include "rewriter/redirects.h"

#include <algorithm>

namespace retread::rewriter {
namespace {

class Planner {
 public:
  explicit Planner(const RedirectProblem& problem)
      : problem_(problem),
        first_(problem.room.front().begin),
        uses_(std::max(problem.room.back().end, first_) - first_, Use::taken) {}

  Redirects run() && {
    for (const Interval room : problem_.room) set(room, Use::free);
    for (const Offset entry : problem_.entries) set({entry, entry + 1}, Use::entry);
    for (const CallSite& call : problem_.calls) try_to_keep(call);

    std::vector<Offset> cramped;
    for (const Offset entry : problem_.entries) {
      if (use_at(entry) == Use::call || try_jump(entry)) continue;
      if (is_free({entry + 1, entry + short_jump_size})) {
        set({entry, entry + short_jump_size}, Use::taken);
        cramped.push_back(entry);
      } else {
        result_.traps.push_back(entry);
      }
    }
    for (const Offset entry : cramped) {
      if (!try_hop(entry) && !try_without_call(entry)) result_.traps.push_back(entry);
    }

    for (const CallSite& call : problem_.calls) {
      if (use_at(call.bytes.begin) == Use::call) result_.kept_calls.push_back(call.bytes);
    }
    std::ranges::sort(result_.hops, {}, &Hop::address);
    return std::move(result_);
  }

 private:
  enum class Use : std::uint8_t { taken, free, entry, call };

  [[nodiscard]] Use use_at(Offset address) const {
    return address - first_ < uses_.size() ? uses_[address - first_] : Use::taken;
  }
  [[nodiscard]] bool is_free(Interval bytes) const {
    for (Offset address = bytes.begin; address < bytes.end; ++address) {
      if (use_at(address) != Use::free) return false;
    }
    return true;
  }
  [[nodiscard]] bool is_entry(Offset address) const {
    return std::ranges::binary_search(problem_.entries, address);
  }
  void set(Interval bytes, Use use) {
    // A damaged file's functions may overlap or be out of order.
    for (Offset address = bytes.begin; address < bytes.end && address - first_ < uses_.size(); ++address)
      uses_[address - first_] = use;
  }

  void try_to_keep(const CallSite& call) {
    const Offset start = call.bytes.begin;
    if (use_at(start - 1) == Use::entry || (use_at(start) == Use::entry && call.probed)) return;
    set(call.bytes, Use::call);
  }

  bool try_jump(Offset entry, Offset owned = 1) {
    if (!is_free({entry + owned, entry + near_jump_size})) return false;
    set({entry, entry + near_jump_size}, Use::taken);
    result_.jumps.push_back(entry);
    return true;
  }

  // Takes the lowest place in reach, which leaves the most for the entries that follow.
  bool try_hop(Offset entry) {
    const Offset next = entry + short_jump_size;
    for (Offset place = next - std::min<Offset>(next, -INT8_MIN); place <= next + INT8_MAX; ++place) {
      if (!is_free({place, place + near_jump_size})) continue;
      set({place, place + near_jump_size}, Use::taken);
      result_.hops.push_back({place, entry});
      return true;
    }
    return false;
  }

  // A mispredicted return costs far less than a trap, so calls give way, starting with the next one.
  bool try_without_call(Offset entry) {
    const auto begin_of = [](const CallSite& call) { return call.bytes.begin; };
    const auto give_way = [&](const CallSite& call) {
      if (use_at(call.bytes.begin) != Use::call || is_entry(call.bytes.begin)) return false;
      set(call.bytes, Use::free);
      return try_jump(entry, short_jump_size) || try_hop(entry);
    };
    const auto& calls = problem_.calls;
    const auto next = std::ranges::lower_bound(calls, entry, {}, begin_of);
    const auto first =
        std::ranges::lower_bound(calls, entry - std::min<Offset>(entry, INT8_MAX), {}, begin_of);
    const auto last = std::ranges::lower_bound(calls, entry + INT8_MAX, {}, begin_of);
    return std::any_of(next, last, give_way) || std::any_of(first, next, give_way);
  }

  const RedirectProblem& problem_;
  Offset first_;
  std::vector<Use> uses_;  // of each byte from first_ on
  Redirects result_;
};

}  // namespace

Redirects plan_redirects(const RedirectProblem& problem) {
  return problem.room.empty() ? Redirects() : Planner(problem).run();
}

}  // namespace retread::rewriter
