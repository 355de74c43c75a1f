#include "constraints/diagnosis/trace.h"

#include <algorithm>

namespace retread {
namespace {

using StepKind = TraceStep::Kind;

constexpr std::size_t longest_half_episode = 32;
// A lock that was taken longer ago is a state of the thread rather than a critical section.
constexpr std::size_t longest_critical_section = 256;

bool ends_episode(const TraceStep& step) { return step.kind >= StepKind::wait; }

bool clash(StepKind one, StepKind other) {
  const auto changes = [](StepKind kind) { return kind == StepKind::write || kind == StepKind::free; };
  return changes(one) || changes(other) || (one == StepKind::wake && other == StepKind::wait) ||
         (one == StepKind::wait && other == StepKind::wake);
}

}  // namespace

RunTrace::RunTrace(std::vector<TraceStep> steps) : steps_(std::move(steps)), gates_(steps_.size()) {
  for (std::size_t index = 0; index < steps_.size(); ++index) {
    const TraceStep& step = steps_[index];
    threads_[step.thread].push_back(index);
    if (step.kind == StepKind::create) created_at_[static_cast<ThreadId>(step.address)] = index;
    if (step.kind == StepKind::join) joined_at_[static_cast<ThreadId>(step.address)] = index;
  }
  for (const auto& [thread, own] : threads_) find_gates(own);
  find_contended_sites();
}

void RunTrace::find_contended_sites() {
  std::map<Address, std::size_t> last_use;
  std::map<Address, std::size_t> last_write;
  for (std::size_t step = 0; step < steps_.size(); ++step) {
    if (steps_[step].kind > StepKind::free || !is_use(step)) continue;
    const Address word = steps_[step].address / word_size;
    for (const auto* last : {&last_use, &last_write}) {
      const auto earlier = last->find(word);
      if (earlier != last->end() && conflict(earlier->second, step)) {
        contended_.insert({steps_[earlier->second].site, steps_[step].site});
      }
    }
    last_use[word] = step;
    if (steps_[step].kind != StepKind::read) last_write[word] = step;
  }
}

void RunTrace::find_gates(const Steps& thread) {
  Steps held;  // as places in `thread`
  for (std::size_t place = 0; place < thread.size(); ++place) {
    const TraceStep& step = steps_[thread[place]];
    std::erase_if(held, [&](std::size_t taken) { return place - taken > longest_critical_section; });
    gates_[thread[place]] = thread[held.empty() ? place : held.front()];
    if (step.kind == StepKind::lock && step.site != Site()) held.push_back(place);
    if (step.kind == StepKind::unlock || ends_episode(step)) {
      std::erase_if(held, [&](std::size_t taken) {
        return ends_episode(step) || steps_[thread[taken]].address == step.address;
      });
    }
  }
}

bool RunTrace::is_use(std::size_t step) const {
  return steps_[step].size != 0 && steps_[step].kind != StepKind::wants_lock && steps_[step].site != Site();
}

bool RunTrace::conflict(std::size_t one, std::size_t other) const {
  const auto [first, second] = std::minmax(one, other);
  const TraceStep& earlier = steps_[first];
  const TraceStep& later = steps_[second];
  if (earlier.thread == later.thread || !is_use(first) || !is_use(second) ||
      !clash(earlier.kind, later.kind) || earlier.address >= later.address + later.size ||
      later.address >= earlier.address + earlier.size) {
    return false;
  }
  const auto created = created_at_.find(later.thread);
  const auto joined = joined_at_.find(earlier.thread);
  return !(created != created_at_.end() && created->second > first &&
           steps_[created->second].thread == earlier.thread) &&
         !(joined != joined_at_.end() && joined->second < second &&
           steps_[joined->second].thread == later.thread);
}

std::optional<std::size_t> RunTrace::next_after(std::size_t step, ThreadId thread) const {
  const Steps& own = threads_.at(thread);
  const auto next = std::find_if(std::ranges::upper_bound(own, step), own.end(),
                                 [this](std::size_t later) { return steps_[later].site != Site(); });
  return next == own.end() ? std::nullopt : std::optional(*next);
}

RunTrace::Steps RunTrace::episode_of(std::size_t step) const {
  const Steps& own = threads_.at(steps_[step].thread);
  const auto centre = std::ranges::lower_bound(own, step);
  std::set<Site> seen{steps_[step].site};
  // Helpers take one lock for many purposes, and read what never changes, so only contended data counts as
  // coming round again.
  const auto repeats = [&](std::size_t index) {
    const auto is_half = [&](std::size_t other) {
      return other < size() && steps_[other].site == steps_[index].site &&
             steps_[other].kind != steps_[index].kind;
    };
    // A copy is two steps at one site.
    if (is_half(index - 1) || is_half(index + 1)) return false;
    return contended_.contains(steps_[index].site) && !seen.insert(steps_[index].site).second;
  };
  // A loop's turn begins where this thread first entered it, not wherever `step` happens to lie.
  const auto first_visit = [&](std::size_t index) {
    return std::ranges::find(own, steps_[index].site, [this](std::size_t one) { return steps_[one].site; });
  };
  Steps episode{step};
  for (auto before = centre; before != own.begin() && episode.size() < longest_half_episode;) {
    if (ends_episode(steps_[*--before])) break;
    if (!is_use(*before)) continue;
    if (contended_.contains(steps_[*before].site) && first_visit(*before) > first_visit(step)) break;
    if (repeats(*before)) break;
    episode.insert(episode.begin(), *before);
  }
  const std::size_t most = episode.size() + longest_half_episode;
  for (auto after = centre; !ends_episode(steps_[*after]) && ++after != own.end() && episode.size() < most;) {
    if (!is_use(*after)) continue;
    if (repeats(*after)) break;
    episode.push_back(*after);
  }
  return episode;
}

RunTrace::Steps RunTrace::contested(const Steps& episode, const Steps& other) const {
  const auto conflicts = [&](std::size_t step) {
    return std::ranges::any_of(other, [&](std::size_t theirs) { return conflict(step, theirs); });
  };
  const auto first = std::ranges::find_if(episode, conflicts);
  if (first == episode.end()) return {};
  const auto last = std::find_if(episode.rbegin(), episode.rend(), conflicts).base();
  // A check of what the thread goes on to change belongs to it, even if the other never got to change that
  // too.
  const auto check = std::find_if(episode.begin(), first, [&](std::size_t step) {
    return std::any_of(first, last, [&](std::size_t later) {
      return steps_[later].kind == StepKind::write && steps_[later].address == steps_[step].address;
    });
  });
  return {check, last};
}

}  // namespace retread
