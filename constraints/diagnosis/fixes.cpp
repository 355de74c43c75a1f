#include "constraints/diagnosis/fixes.h"

namespace retread {
namespace {

using Steps = RunTrace::Steps;

constexpr Traits traits_for_probing =
    trait_reads | trait_writes | trait_atomic | trait_call | trait_lock | trait_frees;
constexpr Address largest_shared_object = 512;

// Steps of one thread that a region is to cover.
struct Stretch {
  const RunTrace* trace = nullptr;
  Steps steps;
  const TraceStep* further = nullptr;  // its end, if another run has shown a later one

  [[nodiscard]] const TraceStep& first() const { return (*trace)[steps.front()]; }
  [[nodiscard]] const TraceStep& last() const {
    return further != nullptr ? *further : (*trace)[steps.back()];
  }
  [[nodiscard]] const TraceStep& gate() const { return (*trace)[trace->gate_of(steps.front())]; }
};

// `failed` may have been cut short by the failure. If `delayed` passes its end and goes on, so does the
// result.
Stretch completed(Stretch failed, const Stretch& delayed) {
  if (delayed.steps.empty()) return failed;
  const Steps episode = delayed.trace->episode_of(delayed.steps.back());
  const auto end = std::ranges::find(episode, failed.last().site,
                                     [&](std::size_t step) { return (*delayed.trace)[step].site; });
  if (end != episode.end() && *end < delayed.steps.back()) failed.further = &delayed.last();
  return failed;
}

class FixMaker {
 public:
  FixMaker(const Suspect& suspect, const RunTrace& failure, const RunTrace& delayed)
      : suspect_(suspect), failure_(failure), delayed_(delayed) {
    find_delayed_stretches();
  }

  std::vector<Fix> make(const Constraints& tested) {
    if (suspect_.kind == Suspect::Kind::deadlock) {
      add(RuleKind::nesting, {&failure_, {suspect_.other, suspect_.other_end}},
          {&failure_, {suspect_.step, suspect_.step_end}}, failure_[suspect_.other_end]);
    } else if (suspect_.kind == Suspect::Kind::intrusion) {
      exclude_intrusion();
    } else {
      if (!theirs_.steps.empty()) use_delayed_run();
      if (suspect_.kind == Suspect::Kind::overtook) {
        const Steps own = failure_.episode_of(suspect_.step);
        Steps overtaken = failure_.contested(failure_.episode_of(suspect_.other), own);
        if (overtaken.empty()) overtaken = {suspect_.other};
        add_orders({&failure_, overtaken}, {&failure_, {suspect_.step}});
      } else {
        use_training(tested);
      }
    }
    return std::move(fixes_);
  }

 private:
  // In the delayed run: the suspect's work, and that of the thread which it then came after.
  void find_delayed_stretches() {
    const TraceStep& suspect = failure_[suspect_.step];
    const auto own = delayed_.threads().find(suspect.thread);
    if (own == delayed_.threads().end()) return;
    const auto at = [&](const Site& site) {
      return std::ranges::find_if(own->second, [&](std::size_t step) {
        return delayed_.is_use(step) && delayed_[step].site == site;
      });
    };
    auto again = at(suspect.site);
    if (again == own->second.end()) again = at(delay_for(suspect_, failure_).site);
    if (again == own->second.end()) return;
    const Steps episode = delayed_.episode_of(*again);
    for (std::size_t earlier = *again; earlier-- > 0 && theirs_.steps.empty();) {
      if (delayed_.contested({earlier}, episode).empty()) continue;
      theirs_ = {&delayed_, delayed_.contested(delayed_.episode_of(earlier), episode)};
      ours_ = {&delayed_, delayed_.contested(episode, theirs_.steps)};
    }
  }

  void exclude_intrusion() {
    const Steps intruder = failure_.episode_of(suspect_.step);
    Steps victim = failure_.episode_of(suspect_.other);
    if (victim.back() < suspect_.other_end) victim.push_back(suspect_.other_end);
    Stretch window{&failure_, failure_.contested(victim, intruder)};
    if (window.steps.back() < suspect_.other_end) window.steps.push_back(suspect_.other_end);
    const Stretch intrusion{&failure_, failure_.contested(intruder, victim)};
    const TraceStep& pause =
        failure_[failure_.next_after(suspect_.step, window.first().thread).value_or(suspect_.other_end)];
    add(RuleKind::exclusion, completed(window, theirs_), completed(intrusion, ours_), pause);
    add(RuleKind::exclusion, {&failure_, {suspect_.other, suspect_.other_end}}, {&failure_, {suspect_.step}},
        pause);
  }

  void use_delayed_run() {
    // Had the other thread begun this work when the run failed?
    const auto begun = std::ranges::find(theirs_.steps, failure_[suspect_.other].site,
                                         [this](std::size_t step) { return delayed_[step].site; });
    if (suspect_.kind == Suspect::Kind::too_soon && begun != theirs_.steps.end() &&
        *begun != theirs_.steps.back()) {
      const std::size_t next = *std::next(begun);
      add(RuleKind::exclusion, theirs_, ours_,
          delayed_[delayed_.gate_of(next) > *begun ? delayed_.gate_of(next) : next]);
    }
    add_orders(theirs_, ours_);

    // An access that comes round again cannot say by itself which time is the last. The end of its thread
    // can.
    const Steps& all_theirs = delayed_.threads().at(theirs_.first().thread);
    const auto first_use =
        std::ranges::find_if(all_theirs, [this](std::size_t step) { return delayed_.is_use(step); });
    if (all_theirs.back() > ours_.steps.front()) return;
    add(RuleKind::exclusion, {&delayed_, {*first_use}}, ours_, theirs_.gate()).rule.regions[0].to.reset();
  }

  void use_training(const Constraints& tested) {
    for (const Site& site : tested.facts_of(failure_[suspect_.step].site).predecessors) {
      if (site == failure_[suspect_.other].site) continue;
      const RunTrace awaited({TraceStep{.traits = tested.facts_of(site).traits, .site = site}});
      add(RuleKind::order, {&awaited, {0}}, {&failure_, {suspect_.step}}, awaited[0]);
    }
  }

  void add_orders(const Stretch& awaited, const Stretch& held) {
    const Stretch last{awaited.trace, {awaited.steps.back()}};
    const Address distance = last.first().address - held.gate().address;
    const bool in_one_object =
        distance + largest_shared_object <= 2 * largest_shared_object && held.gate().variable == Site();
    if (in_one_object && last.first().call_size == 0)
      add(RuleKind::order, last, held, awaited.gate()).rule.distance = static_cast<std::int64_t>(distance);
    add(RuleKind::order, last, held, awaited.gate());
  }

  Fix& add(RuleKind kind, const Stretch& first, const Stretch& second, const TraceStep& pause) {
    Fix fix{.rule = {.kind = kind}, .pause = pause.site};
    const auto site_of = [&fix](const TraceStep& step) {
      SiteFacts& facts = fix.sites[step.site];
      facts.traits |= step.traits & traits_for_probing;
      // A lock that was never granted has left no mark on its site.
      if (step.kind == TraceStep::Kind::wants_lock) facts.traits |= trait_call | trait_lock;
      facts.data = step.variable;
      return step.site;
    };
    const auto end_of = [&](const TraceStep& step) {
      if (step.call_size == 0) return site_of(step);
      return fix.sites.try_emplace({step.site.module, step.site.offset + step.call_size}).first->first;
    };
    site_of(pause);
    for (const std::size_t side : {0U, 1U}) {
      const Stretch& stretch = side == 0 ? first : second;
      const bool hoists = kind == RuleKind::exclusion || (kind == RuleKind::order && side == 1);
      fix.rule.regions[side] = {site_of(hoists ? stretch.gate() : stretch.first()), end_of(stretch.last()),
                                site_of(stretch.first())};
    }
    std::array<Rule::Region, 2>& regions = fix.rule.regions;
    // Both threads run the same code, and the one that got further knows better where it ends.
    if (kind != RuleKind::order && regions[0].from == regions[1].from) {
      regions.fill(regions[first.further == nullptr && second.steps.size() > first.steps.size() ? 1 : 0]);
    }
    return fixes_.emplace_back(std::move(fix));
  }

  const Suspect& suspect_;
  const RunTrace& failure_;
  const RunTrace& delayed_;
  Stretch ours_;
  Stretch theirs_;
  std::vector<Fix> fixes_;
};

}  // namespace

std::vector<Fix> fixes_for(const Suspect& suspect, const RunTrace& failure, const RunTrace& delayed,
                           const Constraints& tested) {
  return FixMaker(suspect, failure, delayed).make(tested);
}

std::vector<Fix> fixes_among(const Constraints& learned, const RunTrace& failure) {
  const bool hung = std::ranges::any_of(failure.threads(), [&](const auto& thread) {
    return failure[thread.second.back()].kind == TraceStep::Kind::wants_lock;
  });
  std::vector<Fix> fixes;
  for (const Rule& rule : learned.rules) {
    if (rule.origin != ViolationKind::descriptor && (rule.origin != ViolationKind::lock_order || !hung))
      continue;
    Fix& fix = fixes.emplace_back(Fix{rule, rule.regions[0].to.value_or(rule.regions[0].from)});
    fix.rule.origin = ViolationKind::hot_fix;
    for (const Site& site : rule.sites())
      fix.sites[site].traits = learned.facts_of(site).traits & traits_for_probing;
  }
  return fixes;
}

Inquiry delay_for(const Suspect& suspect, const RunTrace& failure) {
  std::size_t first = suspect.step;
  if (suspect.kind == Suspect::Kind::intrusion || suspect.kind == Suspect::Kind::too_soon) {
    const Steps contested =
        failure.contested(failure.episode_of(suspect.step), failure.episode_of(suspect.other));
    if (!contested.empty()) first = std::min(first, contested.front());
  }
  return {.traces = true, .thread = failure[first].thread, .site = failure[failure.gate_of(first)].site};
}

}  // namespace retread
