#include "constraints/lifetx/look_ahead.h"

#include "runtime/base/flat_map.h"

namespace retread {
namespace {

using Step = LookAhead::Step;
using Kind = LookAhead::Kind;

constexpr std::uint64_t kept_per_site = 512;
constexpr std::size_t most_kept = std::size_t{4} << 20U;
constexpr std::size_t horizon = 24;  // in shared accesses
constexpr std::size_t most_ahead = 8;
constexpr std::size_t longest_iteration = 16'384;  // in steps
constexpr Address largest_object = 512;

bool is_access(const Step& step) { return step.kind == Kind::read || step.kind == Kind::write; }

bool is_watched(const Step& step, const SiteTable& sites) {
  return is_access(step) && deserves_probe(sites[step.site].traits);
}

// Folds one execution's look-ahead into the site's.
void combine(std::vector<Ahead>& known, const std::vector<Ahead>& seen, bool first_time) {
  const auto find = [](auto& list, const Ahead& wanted) {
    return std::ranges::find_if(
        list, [&](const Ahead& one) { return one.site == wanted.site && one.distance == wanted.distance; });
  };
  for (Ahead& old : known) {
    const auto again = find(seen, old);
    old.certain &= again != seen.end() && again->certain;
  }
  for (const Ahead& fresh : seen) {
    // A second distance shows that it varies, and a third adds nothing.
    if (find(known, fresh) != known.end() || std::ranges::count(known, fresh.site, &Ahead::site) >= 2)
      continue;
    if (known.size() < 2 * most_ahead)
      known.push_back({fresh.site, fresh.certain && first_time, fresh.distance});
  }
}

// Whether the steps from one visit of a site to the next are an iteration of a loop in that site's own frame,
// and touch shared data.
bool is_iteration(std::span<const Step> period, const SiteTable& sites) {
  const std::uint32_t depth = period.front().depth;
  bool loops = false;
  bool shares = false;
  for (const Step& step : period.first(std::min(period.size(), longest_iteration))) {
    if (step.depth < depth) return false;
    loops |= step.kind == Kind::loop && step.depth == depth;
    shares |= is_watched(step, sites);
  }
  return loops && shares;
}

// Marks the top of each outermost loop whose iterations touch shared data. The top is the first site to come
// round again, because a compiler may put the target of the backward branch anywhere in the body.
void find_yieldpoints(std::span<const Step> lifetx, SiteTable& sites) {
  struct Visits {
    std::size_t first = 0;
    std::size_t second = 0;
    std::size_t last = 0;
    std::size_t count = 0;
  };
  FlatMap<Visits> visits;
  for (std::size_t index = 0; index < lifetx.size(); ++index) {
    Visits& site = visits[number_of(lifetx[index].site)];
    if (++site.count <= 2) (site.count == 1 ? site.first : site.second) = index;
    site.last = index;
  }
  for (std::size_t index = 0; index < lifetx.size(); ++index) {
    const Visits site = visits[number_of(lifetx[index].site)];
    if (site.first != index || site.count < 2) continue;
    if (!is_iteration(lifetx.subspan(index, site.second - index), sites)) continue;
    sites[lifetx[index].site].traits |= trait_yieldpoint;
    index = site.last;
  }
}

}  // namespace

LookAhead::Trace& LookAhead::trace_of(ThreadId thread) {
  if (traces_.size() <= number_of(thread)) traces_.resize(number_of(thread) + 1);
  return traces_[number_of(thread)];
}

void LookAhead::add(ThreadId thread, const Step& step, SiteTable& sites) {
  if (step.site == SiteId::unknown) return;
  Trace& trace = trace_of(thread);
  const bool keep = sites[step.site].events <= kept_per_site && kept_ < most_kept;
  if (keep) {
    trace.steps.push_back(step);
    ++kept_;
  }
  if (!is_access(step) || !sites[step.site].has(trait_shared)) return;
  // The trace cannot show a pair of which it lacks one half.
  if (!keep || !trace.last_shared_kept) sites[trace.last_shared].traits |= trait_continues;
  trace.last_shared = step.site;
  trace.last_shared_kept = keep;
}

void LookAhead::end_lifetx(ThreadId thread) {
  Trace& trace = trace_of(thread);
  trace.last_shared = SiteId::unknown;
  if (!trace.steps.empty() && trace.steps.back().kind != Kind::boundary) trace.steps.emplace_back();
}

bool LookAhead::move_together(Address one, Address other) const {
  if (std::max(one, other) - std::min(one, other) <= largest_object) return true;
  return std::ranges::any_of(static_data_, [&](const Range& range) {
    return std::min(one, other) >= range.begin && std::max(one, other) < range.end;
  });
}

// For each location near that of the first access: its next use, and its next write.
std::vector<Ahead> LookAhead::ahead_of(std::span<const Step> accesses) const {
  std::vector<Ahead> ahead;
  const Address origin = accesses.front().address;
  for (std::size_t index = 1; index < std::min(accesses.size(), horizon) && ahead.size() < most_ahead;
       ++index) {
    const Step& step = accesses[index];
    const bool soon = step.time - accesses.front().time < reach;
    if (step.address != origin && !(soon && move_together(origin, step.address))) continue;
    bool touched = false;
    bool written = false;
    for (const Step& earlier : accesses.first(index)) {
      touched |= earlier.address == step.address;
      written |= earlier.address == step.address && earlier.kind == Kind::write;
    }
    if (touched && (written || step.kind == Kind::read)) continue;
    ahead.push_back({step.site, !touched, static_cast<std::int64_t>(step.address - origin)});
  }
  return ahead;
}

void LookAhead::study(std::span<const Step> lifetx, SiteTable& sites, std::vector<bool>& studied) const {
  std::vector<Step> accesses;
  for (const Step& step : lifetx) {
    if (is_watched(step, sites)) accesses.push_back(step);
  }
  for (std::size_t index = 0; index < accesses.size(); ++index) {
    const SiteId site = accesses[index].site;
    if (index + 1 < accesses.size()) sites[site].traits |= trait_continues;
    combine(sites[site].ahead, ahead_of(std::span(accesses).subspan(index)), !studied[number_of(site)]);
    studied[number_of(site)] = true;
  }
  if (accesses.size() > 1) find_yieldpoints(lifetx, sites);
}

void LookAhead::conclude(SiteTable& sites) const {
  std::vector<bool> studied(sites.size());
  for (const Trace& trace : traces_) {
    const std::span steps(trace.steps);
    std::size_t start = 0;
    for (std::size_t index = 0; index <= steps.size(); ++index) {
      const bool boundary = index == steps.size() || steps[index].kind == Kind::boundary;
      if (!boundary && !sites[steps[index].site].has(trait_cutpoint)) continue;
      study(steps.subspan(start, index - start), sites, studied);
      start = boundary ? index + 1 : index;
    }
  }
}

}  // namespace retread
