#include "constraints/learning/windows/shaper.h"

#include <algorithm>

#include "constraints/learning/windows/queueing.h"

namespace retread {
namespace {

constexpr std::size_t farthest_opener = 128;  // in open events

// One stay of a thread in a region to be.
struct Stretch {
  At first = 0;  // where it is entered
  std::vector<At> members;

  [[nodiscard]] At last() const { return members.back(); }
};

using Stretches = std::vector<Stretch>;

// Joins those of one thread that overlap.
Stretches joined(Stretches stretches, const Trace& trace) {
  std::ranges::sort(stretches, {}, &Stretch::first);
  Stretches result;
  std::unordered_map<ThreadId, std::pair<std::size_t, At>> latest;  // each thread's, with its end
  for (Stretch& next : stretches) {
    auto& [index, end] = latest[trace[next.first].thread];
    const bool overlaps = next.first <= end;
    end = std::max(end, next.last());
    if (overlaps)
      result[index].members.insert(result[index].members.end(), next.members.begin(), next.members.end());
    if (overlaps) continue;
    index = result.size();
    result.push_back(std::move(next));
  }
  for (Stretch& stretch : result) {
    std::ranges::sort(stretch.members);
    stretch.members.erase(std::ranges::unique(stretch.members).begin(), stretch.members.end());
  }
  return result;
}

Stretches find_stretches(const Sketch& sketch, const Trace& trace) {
  std::map<SiteId, std::vector<bool>> openers;
  for (const auto& [first, second] : sketch.spans) {
    std::vector<bool>& firsts = openers[second];
    firsts.resize(std::max<std::size_t>(firsts.size(), number_of(first) + 1));
    firsts[number_of(first)] = true;
  }
  Stretches stretches;
  for (const auto& [second, firsts] : openers) {
    for (const At at : trace.events_at(second)) {
      Stretch stretch{0, {at}};
      At open = trace[at].previous;
      for (std::size_t count = 0; open != 0 && count < farthest_opener;
           ++count, open = trace[open].previous) {
        const std::uint32_t site = number_of(trace[open].site);
        if (site < firsts.size() && firsts[site] && !trace[open].has(event_fresh) && trace.is_brief(open, at))
          stretch.members.push_back(stretch.first = open);
      }
      std::ranges::reverse(stretch.members);
      if (stretch.first != 0) stretches.push_back(std::move(stretch));
    }
  }
  for (const SiteId site : sketch.singles) {
    for (const At at : trace.events_at(site)) {
      if (!trace[at].has(event_fresh) || sketch.form != Sketch::Form::exclusion)
        stretches.push_back({at, {at}});
    }
  }
  return joined(std::move(stretches), trace);
}

// Moves each beginning to the outermost lock around it for which `must_precede` holds.
template <typename Predicate>
Stretches begun_at_locks(Stretches stretches, const Trace& trace, Predicate must_precede) {
  for (Stretch& stretch : stretches) {
    const std::vector<At> held = trace.held(stretch.first);
    for (const At lock : held) {
      const bool can = trace[lock].until > stretch.last() && trace.is_brief(lock, stretch.last()) &&
                       !(trace[lock].has(event_conditional) && trace[lock].has(event_continues));
      if (can && must_precede(lock, lock == held.front())) stretch.first = lock;
    }
  }
  return joined(std::move(stretches), trace);
}

// Works out the constant of each entry.
class Keys {
 public:
  void add(const Stretches& stretches, const Trace& trace) {
    struct Users {
      const Stretch* writer = nullptr;
      std::map<SiteId, const Stretch*> readers;  // by entry
    };
    std::unordered_map<std::uint32_t, Users> words;
    for (const Stretch& stretch : stretches) {
      is_possible_ &= !trace[stretch.first].has(event_keyless);
      if (!is_possible_) return;
      links_[trace[stretch.first].site];
      for (const At at : stretch.members) {
        if (trace[at].cell == 0) continue;
        Users& users = words[trace[at].cell];
        const bool writes = trace[at].writes() || trace[at].type == EventType::lock;
        if (users.writer != nullptr) link(trace[users.writer->first], trace[stretch.first]);
        users.readers[trace[stretch.first].site] = &stretch;
        if (!writes) continue;
        for (const auto& [entry, reader] : users.readers) link(trace[reader->first], trace[stretch.first]);
        users = {&stretch, {}};
      }
    }
  }

  // Nothing if there are no such constants.
  [[nodiscard]] std::optional<std::map<SiteId, std::int64_t>> offsets() const {
    if (!is_possible_ || links_.empty()) return std::nullopt;
    std::map<SiteId, std::int64_t> offsets{{links_.begin()->first, 0}};
    for (std::vector<SiteId> work{links_.begin()->first}; !work.empty();) {
      const SiteId entry = work.back();
      work.pop_back();
      for (const auto& [other, link] : links_.at(entry)) {
        // Two objects that have only been seen once may lie anywhere another time.
        if (link.distance != 0 && !link.has_recurred) continue;
        const auto [known, is_new] = offsets.try_emplace(other, offsets.at(entry) + link.distance);
        if (is_new) work.push_back(other);
      }
    }
    for (const auto& [entry, others] : links_) {
      for (const auto& [other, link] : others) {
        if (!offsets.contains(entry) || !offsets.contains(other) ||
            offsets.at(other) != offsets.at(entry) + link.distance)
          return std::nullopt;
      }
    }
    return offsets.size() == links_.size() ? std::optional(offsets) : std::nullopt;
  }

 private:
  struct Link {
    std::int64_t distance;
    Address address;
    bool has_recurred = false;  // on another object
  };

  void link(const Step& one, const Step& other) {
    if (&one == &other) return;
    for (const auto& [from, to] : {std::pair(&one, &other), std::pair(&other, &one)}) {
      const auto distance = static_cast<std::int64_t>(from->address - to->address);
      Link& known = links_[from->site].try_emplace(to->site, Link{distance, from->address}).first->second;
      is_possible_ &= known.distance == distance;
      known.has_recurred |= known.address != from->address;
    }
  }

  bool is_possible_ = true;
  std::map<SiteId, std::map<SiteId, Link>> links_;
};

class Shaper {
 public:
  Shaper(const Sketch& sketch, std::span<const Trace* const> traces, const SiteIndex& sites, Code& code)
      : sketch_(sketch), traces_(traces), sites_(sites), code_(code) {
    for (const Trace* trace : traces) stretches_.push_back(find_stretches(sketch, *trace));
  }

  std::optional<ShapedGuard> shape(const Twins& twins) {
    const bool is_order = sketch_.form >= Sketch::Form::order;
    // A thread that waits for another to get somewhere must hold no lock at all.
    if (is_order || !sketch_.lasting.empty()) move_beginnings([](const Trace&, At, bool) { return true; });
    precede_needed_locks();
    if (sketch_.form == Sketch::Form::exclusion || sketch_.form == Sketch::Form::object_order) choose_key();
    if (sketch_.form == Sketch::Form::object_order && !offsets_) return std::nullopt;

    if (sketch_.form == Sketch::Form::exclusion) find_outlasted_calls();
    shaped_.guard = {sketch_.origin, offsets_.has_value(), {}};
    for (std::size_t run = 0; run < traces_.size(); ++run) {
      for (const Stretch& stretch : stretches_[run]) add_stay(*traces_[run], stretch);
      shaped_.guard.between_processes |=
          traces_[run]->is_joint() && std::ranges::any_of(stretches_[run], [&](const Stretch& one) {
            return (*traces_[run])[one.last()].cell != 0;
          });
      if (!is_order) survey(*traces_[run], stretches_[run]);
      shaped_.most_stays = std::max(shaped_.most_stays, stretches_[run].size());
    }
    for (auto& [place, region] : regions_) add_with_twins(region, twins);
    if (shaped_.guard.regions.empty()) return std::nullopt;
    return std::move(shaped_);
  }

 private:
  template <typename Predicate>
  void move_beginnings(Predicate must_precede) {
    for (std::size_t run = 0; run < traces_.size(); ++run) {
      const Trace& trace = *traces_[run];
      stretches_[run] = begun_at_locks(std::move(stretches_[run]), trace, [&](At lock, bool innermost) {
        return must_precede(trace, lock, innermost);
      });
    }
  }

  // A region that begins earlier may take more locks, so this goes on until there are no more.
  void precede_needed_locks() {
    for (std::set<SiteId> needed;;) {
      const std::size_t before = needed.size();
      for (std::size_t run = 0; run < traces_.size(); ++run)
        find_needed_locks(*traces_[run], stretches_[run], needed);
      if (needed.size() == before) return;
      move_beginnings(
          [&needed](const Trace& trace, At lock, bool) { return needed.contains(trace[lock].site); });
    }
  }

  // By the sites that take them, since training may have shown the need for only some of an array of locks.
  static void find_needed_locks(const Trace& trace, const Stretches& stretches, std::set<SiteId>& needed) {
    std::set<std::uint32_t> cells;
    for (const Stretch& stretch : stretches) {
      for (At at = stretch.first; at != 0 && at <= stretch.last(); at = trace[at].next) {
        if (trace[at].is_lock()) cells.insert(trace[at].cell);
      }
    }
    for (const Stretch& stretch : stretches) {
      for (const At lock : cells.empty() ? std::vector<At>() : trace.held(stretch.first)) {
        if (cells.contains(trace[lock].cell)) needed.insert(trace[lock].site);
      }
    }
  }

  bool find_offsets() {
    Keys keys;
    for (std::size_t run = 0; run < traces_.size(); ++run) keys.add(stretches_[run], *traces_[run]);
    offsets_ = keys.offsets();
    return offsets_.has_value();
  }

  void choose_key() {
    if (find_offsets()) return;
    const std::vector<Stretches> at_accesses = stretches_;
    move_beginnings([](const Trace&, At, bool innermost) { return innermost; });
    precede_needed_locks();
    if (!find_offsets()) stretches_ = at_accesses;
  }

  [[nodiscard]] Role role_of(const Trace& trace, const Stretch& stretch) const {
    std::optional<Role> role;
    for (const At at : stretch.members) {
      const auto given = sketch_.roles.find(trace[at].site);
      const Role own = given != sketch_.roles.end() ? given->second
                       : trace[at].writes()         ? Role::exclusive
                                                    : Role::shared;
      role = std::min(role.value_or(own), own);
    }
    return role.value();
  }

  // A stay that begins in a helper and goes on in its caller shows what the caller does next, whichever way
  // the helper takes: a tree's insertion is followed by the filling of the node.
  void find_outlasted_calls() {
    for (std::size_t run = 0; run < traces_.size(); ++run) {
      const Trace& trace = *traces_[run];
      for (const Stretch& stretch : stretches_[run]) {
        const FrameId frame = trace.common_frame(trace[stretch.first].frame, trace[stretch.last()].frame);
        const Trace::Frame& helper = trace.frame(trace[stretch.first].frame);
        if (helper.parent != frame || frame == 0) continue;
        for (const At at : stretch.members) outlasted_[helper.call].insert(trace.anchor_of(at, frame));
      }
    }
  }

  void add_stay(const Trace& trace, const Stretch& stretch) {
    FrameId frame = trace.common_frame(trace[stretch.first].frame, trace[stretch.last()].frame);
    if (frame == trace[stretch.first].frame && outlasted_.contains(trace.frame(frame).call))
      frame = trace.frame(frame).parent;
    if (trace.frame(frame).parent != 0 && code_.is_tail_call(sites_[trace.anchor_of(stretch.last(), frame)]))
      frame = trace.frame(frame).parent;
    const SiteId entry = trace[stretch.first].site;
    const SiteId anchor = trace.anchor_of(stretch.first, frame);
    const Role role = role_of(trace, stretch);
    const auto [known, is_new] =
        regions_.try_emplace({anchor, entry, role >= Role::passes ? role : Role::shared});
    Region& region = known->second;
    if (is_new) {
      region = {.entry = sites_[entry],
                .role = role,
                .offset = offsets_ ? offsets_->at(entry) : 0,
                .access = sites_[trace[stretch.members.front()].site]};
      if (trace[stretch.first].frame != frame) region.arm = sites_[anchor];
      if (const auto after = outlasted_.find(anchor); region.arm && after != outlasted_.end()) {
        for (const SiteId closer : after->second) region.closers.insert(sites_[closer]);
      }
    }
    region.role = std::min(region.role, role);
    for (const At at : stretch.members) {
      if (!placed_.emplace(&region, trace.anchor_of(at, frame), trace[at].site).second) continue;
      region.lasting |= sketch_.lasting.contains(trace[at].site);
      region.closers.insert(sites_[trace.anchor_of(at, frame)]);
      At gate = at;
      for (const At lock : trace.held(at)) gate = lock > stretch.first ? lock : gate;
      if (gate != stretch.first || region.lasting)
        shaped_.pauses[region.entry].insert(sites_[trace[gate].site]);
    }
  }

  void survey(const Trace& trace, const Stretches& stretches) {
    Queueing queueing;
    for (const Stretch& stretch : stretches) {
      const Step& first = trace[stretch.first];
      queueing.add(first.thread, offsets_ ? first.address + offsets_->at(first.site) : 0,
                   role_of(trace, stretch), trace[stretch.last()].work - first.work);
      for (At at = first.next; sketch_.stake >= Stake::damage && at != 0 && at <= stretch.last();
           at = trace[at].next) {
        if (!trace[at].has(event_continues)) shaped_.interior.insert(trace[at].site);
      }
    }
    shaped_.waiting_percent = std::max(shaped_.waiting_percent, queueing.percent_of(trace.work()));
  }

  // Training may have run only one of the copies that a compiler makes of a statement.
  void add_with_twins(Region region, const Twins& twins) {
    const auto unseen_twins = [&](const Site& site) {
      std::vector<Site> found = twins ? twins(site) : std::vector<Site>();
      std::erase_if(found, [this](const Site& twin) { return sites_.contains(twin); });
      return found;
    };
    for (const Site& closer : std::set(region.closers)) {
      for (const Site& twin : unseen_twins(closer)) region.closers.insert(twin);
    }
    std::vector<Site> anchors = unseen_twins(region.arm.value_or(region.entry));
    anchors.push_back(region.arm.value_or(region.entry));
    for (const Site& anchor : anchors) {
      (region.arm ? *region.arm : region.entry) = anchor;
      region.exits = region.lasting ? std::set<Site>() : code_.exits(anchor, region.closers);
      if (region.lasting || !region.exits.empty()) shaped_.guard.regions.insert(region);
    }
  }

  const Sketch& sketch_;
  std::span<const Trace* const> traces_;
  const SiteIndex& sites_;
  Code& code_;
  std::vector<Stretches> stretches_;  // by run
  std::optional<std::map<SiteId, std::int64_t>> offsets_;
  std::map<std::tuple<SiteId, SiteId, Role>, Region> regions_;
  std::set<std::tuple<const Region*, SiteId, SiteId>>
      placed_;                                    // the members that each has had, by anchor and site
  std::map<SiteId, std::set<SiteId>> outlasted_;  // by call: what stays have covered in its frame
  ShapedGuard shaped_;
};

}  // namespace

std::optional<ShapedGuard> shape(const Sketch& sketch, std::span<const Trace* const> traces,
                                 const SiteIndex& sites, Code& code, const Twins& twins) {
  return Shaper(sketch, traces, sites, code).shape(twins);
}

}  // namespace retread
