#include "constraints/diagnosis/suspects.h"

#include <unordered_map>

namespace retread {
namespace {

constexpr std::size_t steps_near_the_end = 64;
constexpr std::size_t last_uses = 8;
constexpr std::size_t longest_window = 32;  // in its thread's steps
constexpr std::size_t rare = 2;

class SuspectFinder {
 public:
  SuspectFinder(const RunTrace& trace, const Constraints& tested) : trace_(trace), tested_(tested) {}

  std::vector<Suspect> find() {
    for (std::size_t step = 0; step < trace_.size(); ++step) {
      if (trace_.is_use(step)) follow(step);
    }
    for (const auto& [thread, steps] : trace_.threads()) {
      note_last_uses(steps);
      note_deadlock(thread);
    }
    std::vector<Suspect> suspects;
    for (auto& [key, sightings] : found_) {
      sightings.last.score = score_of(sightings.last) + (sightings.count <= rare ? 3 : 0);
      suspects.push_back(sightings.last);
    }
    std::ranges::stable_sort(suspects, std::greater(),
                             [](const Suspect& one) { return std::pair(one.score, moment_of(one)); });
    return suspects;
  }

 private:
  using Kind = Suspect::Kind;

  struct Sightings {
    Suspect last;
    std::size_t count = 0;
  };

  static std::size_t moment_of(const Suspect& suspect) {
    return std::max({suspect.step, suspect.other, suspect.other_end});
  }

  void note(const Suspect& suspect) {
    Sightings& sightings = found_[{suspect.kind, trace_[suspect.step].site, trace_[suspect.other].site}];
    sightings = {suspect, sightings.count + 1};
  }

  // Notes the dependences of `step` on each other thread's last use of its words.
  void follow(std::size_t step) {
    const TraceStep& use = trace_[step];
    std::set<std::size_t> predecessors;
    for (Address word = use.address / word_size; word * word_size < use.address + use.size; ++word) {
      RunTrace::Steps& recent = recent_[word];
      for (const std::size_t earlier : recent) {
        if (trace_.conflict(earlier, step)) predecessors.insert(earlier);
      }
      const bool replaces_all = use.kind == TraceStep::Kind::write || use.kind == TraceStep::Kind::free;
      std::erase_if(recent, [&](std::size_t earlier) {
        return replaces_all || (trace_[earlier].thread == use.thread && trace_[earlier].kind == use.kind);
      });
      recent.push_back(step);
    }
    for (const std::size_t earlier : predecessors) {
      successors_.try_emplace({earlier, use.thread}, step);
      prepared_.insert(step);
      note({Kind::too_soon, step, earlier});
      note({Kind::overtook, earlier, step});
      note_intrusion(earlier, step);
    }
  }

  // `step` depends on `remote`. Did that thread also depend on something that this one did just before?
  void note_intrusion(std::size_t remote, std::size_t step) {
    const RunTrace::Steps& own = trace_.threads().at(trace_[step].thread);
    auto before = std::ranges::lower_bound(own, step);
    for (std::size_t looked = 0; before != own.begin() && looked < longest_window; ++looked) {
      if (trace_[*--before].kind >= TraceStep::Kind::wait) return;
      const auto successor = successors_.find({*before, trace_[remote].thread});
      if (successor != successors_.end()) return note({Kind::intrusion, successor->second, *before, step});
    }
  }

  void note_last_uses(const RunTrace::Steps& steps) {
    std::size_t seen = 0;
    std::optional<Suspect> first_untested;  // what follows it may be only its consequence
    for (auto step = steps.rbegin(); step != steps.rend() && seen < last_uses; ++step) {
      if (!trace_.is_use(*step) || trace_[*step].kind == TraceStep::Kind::unlock) continue;
      ++seen;
      if (prepared_.contains(*step)) continue;
      const Suspect suspect{Kind::unprepared, *step, *step};
      is_untested(suspect) ? void(first_untested = suspect) : note(suspect);
    }
    if (first_untested) note(*first_untested);
  }

  // The call in which the thread was still waiting for a lock at the end.
  [[nodiscard]] std::optional<std::size_t> last_wish_of(ThreadId thread) const {
    const std::size_t last = trace_.threads().at(thread).back();
    return trace_[last].kind == TraceStep::Kind::wants_lock ? std::optional(last) : std::nullopt;
  }

  [[nodiscard]] std::optional<std::size_t> holder_of(Address lock) const {
    for (std::size_t step = trace_.size(); step-- > 0;) {
      if (trace_[step].address != lock) continue;
      if (trace_[step].kind == TraceStep::Kind::lock) return step;
      if (trace_[step].kind == TraceStep::Kind::unlock) break;
    }
    return std::nullopt;
  }

  void note_deadlock(ThreadId start) {
    RunTrace::Steps taken;  // the locks along the chain, each by the next thread
    for (ThreadId thread = start; taken.size() < trace_.threads().size();) {
      const std::optional<std::size_t> wish = last_wish_of(thread);
      const std::optional<std::size_t> lock = wish ? holder_of(trace_[*wish].address) : std::nullopt;
      if (!lock || trace_[*wish].site == Site() || trace_[*lock].site == Site()) return;
      taken.push_back(*lock);
      thread = trace_[*lock].thread;
      if (thread != start) continue;
      // The thread that came last closed the cycle.
      if (taken.size() > 1 && *lock == std::ranges::max(taken)) {
        note({Kind::deadlock, *lock, taken.front(), last_wish_of(trace_[taken.front()].thread).value(),
              last_wish_of(start).value()});
      }
      return;
    }
  }

  [[nodiscard]] bool is_untested(const Suspect& suspect) const {
    if (!has_training_) return false;
    const Site& site = trace_[suspect.step].site;
    const Site& other = trace_[suspect.other].site;
    const SiteFacts& facts = tested_.facts_of(site);
    if (suspect.kind == Kind::unprepared) return !facts.predecessors.empty() && !facts.has(trait_leads);
    if (suspect.kind == Kind::overtook)
      return !tested_.facts_of(other).predecessors.contains(site) && facts.predecessors.contains(other);
    return !facts.predecessors.contains(other) ||
           (suspect.kind == Kind::intrusion &&
            tested_.facts_of(trace_[suspect.other_end].site).predecessors.empty());
  }

  [[nodiscard]] int score_of(const Suspect& suspect) const {
    // In the order of Kind.
    constexpr std::array by_kind{100, 7, 2, 2, 0};
    const Traits traits = trace_[suspect.step].traits | trace_[suspect.other].traits;
    return by_kind.at(static_cast<std::size_t>(suspect.kind)) + (is_untested(suspect) ? 6 : 0) +
           ((traits & (trait_racy | trait_frees)) != 0 ? 2 : 0) +
           (trace_.size() - moment_of(suspect) <= steps_near_the_end ? 3 : 0);
  }

  const RunTrace& trace_;
  const Constraints& tested_;
  bool has_training_ = tested_.totals().shared_sites != 0;
  std::unordered_map<Address, RunTrace::Steps> recent_;  // by word: the last write, and later uses
  // By step and thread: that thread's first step that depends on it.
  std::map<std::pair<std::size_t, ThreadId>, std::size_t> successors_;
  std::set<std::size_t> prepared_;  // the steps that have a predecessor
  std::map<std::tuple<Kind, Site, Site>, Sightings> found_;
};

}  // namespace

std::vector<Suspect> find_suspects(const RunTrace& failure, const Constraints& tested) {
  return SuspectFinder(failure, tested).find();
}

}  // namespace retread
