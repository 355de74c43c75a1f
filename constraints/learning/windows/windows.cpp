#include "constraints/learning/windows/windows.h"

#include <algorithm>
#include <ranges>
#include <utility>

namespace retread {
namespace {

// How many conflicts of two sites are looked into in each run. Those that tell more count apart.
constexpr unsigned looks_per_pair = 32;
// Words this close are taken for fields of one object.
constexpr Address object_size = 256;
// Races at more sites than this, all tied together, are the mark of a protocol that works without locks. One
// guard for them would cover much of the program, so only their lost updates count as damage.
constexpr std::size_t largest_bug = 128;

bool are_near(const Step& one, const Step& other) {
  return std::max(one.address, other.address) - std::min(one.address, other.address) < object_size;
}

}  // namespace

class Windows::Search {
 public:
  Search(Windows& windows, const Trace& trace, bool passed)
      : windows_(windows), trace_(trace), passed_(passed) {}

  void look_into(const Conflict& conflict) {
    const At earlier = conflict.earlier;
    const At later = conflict.later;
    const bool overlap = trace_[earlier].next != 0 && trace_[earlier].until > later;
    if (++looks_[{trace_[earlier].site, trace_[later].site, overlap, conflict.is_by_chance}] >
        looks_per_pair * (overlap ? 4 : 1))
      return;
    windows_.data_.join(trace_[earlier].site, trace_[later].site);
    lifetxes_ = {trace_.lifetx_of(earlier), trace_.lifetx_of(later)};
    if (is_handed_over(earlier, later)) return;
    if (conflict.is_by_chance && trace_.race(earlier, later))
      windows_.racing_.insert({trace_[earlier].site, trace_[later].site});
    look_at_one_word(lifetxes_[0], later, lifetxes_[1]);
    look_at_one_word(lifetxes_[1], earlier, lifetxes_[0]);
    look_at_two_words(earlier, later);
  }

 private:
  [[nodiscard]] const std::vector<At>& lifetx_with(At at) const {
    return lifetxes_[trace_[at].thread == trace_[lifetxes_[0].front()].thread ? 0 : 1];
  }

  // The first thread has used an object under a lock. The second has then made it its own under that lock: it
  // has overwritten the pointer by which it came to the object, or it goes on to free it.
  [[nodiscard]] bool is_taken_out(At earlier, At later, bool is_freed) const {
    const auto leads_there = [&](At write) {
      At pointer = trace_[later].source;
      while (pointer != 0 && (pointer > write || trace_[pointer].cell != trace_[write].cell))
        pointer = trace_[pointer].source;
      return pointer != 0;
    };
    return std::ranges::any_of(lifetx_with(later), [&](At at) {
      return at > earlier && at < later && trace_[at].writes() && trace_.excludes(earlier, earlier, at, at) &&
             (is_freed || leads_there(at));
    });
  }

  [[nodiscard]] bool is_handed_over(At earlier, At later) const {
    const Step& given = trace_[earlier];
    if (!trace_.race(earlier, later)) return false;
    const std::vector<At>& taker = lifetx_with(later);
    const auto is_freed = [&](const Step& word) {
      return std::ranges::any_of(
          taker, [&](At at) { return trace_[at].type == EventType::free && trace_[at].cell == word.cell; });
    };
    if (is_taken_out(earlier, later, is_freed(given))) return true;
    for (const At write : lifetx_with(earlier)) {
      const Step& link = trace_[write];
      if (write <= earlier || !link.writes() || !link.is_access() || link.cell == given.cell) continue;
      for (const At read : taker) {
        if (read >= later) break;
        if (read < write || trace_[read].cell != link.cell || !trace_[read].reads()) continue;
        if (trace_.race(write, read) && !given.has(event_fresh)) continue;
        // Two counts that both threads change say who is last, but not whether the word is ready to be read.
        if (link.changes && trace_[read].changes && given.has(event_fresh) && !trace_[later].writes())
          continue;
        // Others may have changed a count of references or a busy flag in between.
        if (trace_[read].writer == write || (!link.has(event_static) && are_near(link, given)) ||
            is_freed(link))
          return true;
      }
    }
    return false;
  }

  // Whether no other thread can come between the read and the write of this change.
  [[nodiscard]] bool counts(At at) const {
    return trace_[at].changes && (trace_[at].locks != 0 || trace_[at].has(event_atomic));
  }

  [[nodiscard]] bool upsets(At first, At second, At intruder) const {
    const Step& a = trace_[first];
    const Step& b = trace_[second];
    if (first == second)
      return a.has(event_lasts) && (trace_[intruder].writes() || !a.changes) && trace_.race(first, intruder);
    // Taking a reference and giving it back are two steps by design.
    if (a.site == b.site || (a.writes() && counts(first) && (counts(second) || b.type == EventType::free)))
      return false;
    if (!a.is_access() && trace_[intruder].type != EventType::free) return false;
    return trace_[intruder].writes() ? a.reads() || b.reads()
                                     : a.writes() && b.writes() && b.type != EventType::free;
  }

  void look_between(const std::vector<At>& victim, At intruder) {
    At previous = 0;
    At same_check = 0;
    for (const At second : victim) {
      if (trace_[second].cell != trace_[intruder].cell || trace_[second].has(event_fresh)) continue;
      if (trace_[second].writes() || trace_[intruder].writes()) note_one_word(second, second, intruder);
      if (previous != 0 && trace_[previous].until > second) note_one_word(previous, second, intruder);
      // A thread that has made the same check, and only found it to fail, could have gone on in the same way.
      if (same_check != 0 && trace_[same_check].until > second && trace_[second].writes())
        note_one_word(std::exchange(same_check, 0), second, second);
      if (trace_[second].site == trace_[intruder].site) same_check = second;
      previous = second;
    }
  }

  void look_at_one_word(const std::vector<At>& victim, At other, const std::vector<At>& others) {
    const std::uint32_t cell = trace_[other].cell;
    for (const At intruder : others) {
      // After the conflict itself, the other thread's first write is all that the word's user could meet.
      if (trace_[intruder].cell != cell || trace_[intruder].has(event_fresh) || !trace_[intruder].is_access())
        continue;
      look_between(victim, intruder);
      if (intruder >= other && trace_[intruder].writes()) break;
    }
  }

  void note_one_word(At first, At second, At intruder) {
    if (!upsets(first, second, intruder) || trace_.excludes(first, second, intruder, intruder) ||
        !trace_.is_brief(first, second) || !trace_.is_brief(intruder, intruder)) {
      return;
    }
    Evidence& evidence = note(first, second, intruder, 0, first < intruder && intruder < second);
    evidence.is_hidden = trace_[first].address < end_of_hidden_state;
    if (trace_.race(first, intruder) || trace_.race(second, intruder)) evidence.races = 1;
    evidence.loses_update |= first == second && trace_[first].changes;
    evidence.loses_update |= trace_[first].type == EventType::read &&
                             trace_[second].type == EventType::write &&
                             (!counts(second) || trace_[first].changes) && trace_[intruder].writes();
  }

  void look_at_two_words(At earlier, At later) {
    std::unordered_multimap<std::uint32_t, At> theirs;
    for (const At at : lifetxes_[1]) {
      if (trace_[at].cell != 0 && trace_[at].cell != trace_[later].cell) theirs.emplace(trace_[at].cell, at);
    }
    for (const At ours : lifetxes_[0]) {
      const auto [begin, end] = theirs.equal_range(trace_[ours].cell);
      for (auto other = begin; other != end; ++other) {
        if (trace_[ours].writes() || trace_[other->second].writes())
          note_two_words({earlier, ours}, {later, other->second});
      }
    }
  }

  // Each side's two events are on the two words, in the same order of words.
  void note_two_words(std::pair<At, At> one, std::pair<At, At> other) {
    const bool is_cycle = (one.first < other.first) != (one.second < other.second);
    const int races =
        (trace_.race(one.first, other.first) ? 1 : 0) + (trace_.race(one.second, other.second) ? 1 : 0);
    const bool only_counts = (trace_[one.first].changes && trace_[other.first].changes) ||
                             (trace_[one.second].changes && trace_[other.second].changes);
    const auto [handed, taken] = std::minmax(one.second, other.second);
    const auto in_order = [](std::pair<At, At> span) {
      return std::pair<At, At>(std::minmax(span.first, span.second));
    };
    std::pair<At, At> victim = in_order(one);
    std::pair<At, At> intruder = in_order(other);
    for (const auto& [first, second] : {victim, intruder}) {
      // Filling in a new object is a window only after the write that has published it.
      if (trace_[first].has(event_fresh) || (trace_[second].has(event_fresh) && !trace_[first].writes()))
        return;
      if (trace_[first].until <= second || !trace_.is_brief(first, second)) return;
      // A waiter that holds the lock from its check to its wait misses no wake-up.
      if (trace_[second].type == EventType::wait && trace_[first].locks == trace_[second].locks) return;
    }
    if (trace_.excludes(victim.first, victim.second, intruder.first, intruder.second) ||
        is_handed_over(handed, taken))
      return;

    const auto is_whole = [this](std::pair<At, At> span) {
      return span.first == span.second || trace_.excludes(span.first, span.second, span.first, span.second);
    };
    if (is_cycle ? intruder.first < victim.first : is_whole(victim) && !is_whole(intruder))
      std::swap(victim, intruder);
    Evidence& evidence = note(victim.first, victim.second, intruder.first, intruder.second, is_cycle);
    evidence.races = std::max(evidence.races, races);
    evidence.only_counts &= only_counts;
    evidence.points |= leads_to(victim.first, victim.second) || leads_to(intruder.first, intruder.second);
    evidence.shares_lock |= trace_.excludes(victim.first, victim.first, victim.second, victim.second);
    for (const At at : {victim.first, victim.second}) {
      for (const At lock : trace_.held(at)) windows_.data_.join(trace_[at].site, trace_[lock].site);
    }
  }

  // Whether the second event's object was found through the first's word, or through another field of its
  // object.
  [[nodiscard]] bool leads_to(At first, At second) const {
    for (At pointer = trace_[second].source; pointer != 0; pointer = trace_[pointer].source) {
      if (trace_[pointer].cell == trace_[first].cell ||
          (trace_[first].source != 0 && trace_[pointer].source == trace_[first].source &&
           are_near(trace_[pointer], trace_[first])))
        return true;
    }
    return false;
  }

  // Whether the thread raises a count under the lock of its first event, which may keep the object alive.
  [[nodiscard]] bool takes_reference(At first, At second) const {
    for (At at = trace_[first].next; at != 0 && at <= second; at = trace_[at].next) {
      if (trace_[at].writes() && counts(at) && trace_.excludes(first, at, first, at)) return true;
    }
    return false;
  }

  Evidence& note(At first, At second, At intruder, At intruder_end, bool has_happened) {
    const Interleaving interleaving{trace_[first].site, trace_[second].site, trace_[intruder].site};
    const auto [entry, is_new] = windows_.windows_.try_emplace({interleaving, trace_[intruder_end].site});
    Evidence& evidence = entry->second;
    const auto distance = static_cast<std::int64_t>(trace_[second].address - trace_[first].address);
    if (is_new) {
      evidence.distance = distance;
      evidence.address = trace_[first].address;
    }
    evidence.distance_varies |= evidence.distance != distance;
    evidence.address_varies |= evidence.address != trace_[first].address;
    evidence.is_exercised |= has_happened && passed_;
    const bool frees = std::ranges::any_of(std::array{second, intruder, intruder_end},
                                           [this](At at) { return trace_[at].type == EventType::free; });
    evidence.spans_life |= trace_[second].has(event_fresh) || (frees && !takes_reference(first, second));
    const Sighting seen{interleaving,
                        trace_[intruder].thread,
                        trace_[first].thread,
                        trace_.end() - intruder,
                        {trace_[intruder], trace_[first]},
                        trace_.process()};
    if (has_happened && !passed_ && (!evidence.sighting || seen.before_end < evidence.sighting->before_end))
      evidence.sighting = seen;
    return evidence;
  }

  Windows& windows_;
  const Trace& trace_;
  bool passed_;
  std::array<std::vector<At>, 2> lifetxes_;
  std::map<std::tuple<SiteId, SiteId, bool, bool>, unsigned> looks_;
};

bool Windows::add(const Trace& trace, bool passed) {
  const std::size_t before = windows_.size();
  Search search(*this, trace, passed);
  // What matters in a failed run is likely to be near its end.
  for (const Conflict& conflict : std::views::reverse(trace.conflicts())) search.look_into(conflict);
  for (At at = 1; at < trace.end(); ++at) {
    if (trace[at].address != trace[trace.events_at(trace[at].site).front()].address)
      wandering_.insert(trace[at].site);
  }
  return windows_.size() != before;
}

bool Windows::belong_together(const Key& key, const Evidence& evidence) const {
  if (key.intruder_end == SiteId::unknown) return true;
  const bool wanders = wandering_.contains(key.interleaving.first);
  const bool keeps_distance =
      !evidence.distance_varies && wanders == wandering_.contains(key.interleaving.second) &&
      (!wanders || evidence.address_varies || std::abs(evidence.distance) < std::int64_t{object_size});
  if (evidence.only_counts) return false;
  return evidence.points || (keeps_distance && (wanders || evidence.shares_lock || evidence.races != 0));
}

Stake Windows::stake_of(const Key& key, const Evidence& evidence) const {
  if (evidence.is_hidden) return Stake::misuse;
  const auto [first, second, intruder] = key.interleaving;
  // A race that every run has found in order is more likely a protocol that nobody here knows.
  const bool is_real = (racing_.contains(first) || racing_.contains(second)) &&
                       (racing_.contains(intruder) || racing_.contains(key.intruder_end));
  if (!belong_together(key, evidence))
    return !evidence.only_counts && (evidence.shares_lock || (is_real && evidence.races == 2))
               ? Stake::split
               : Stake::unrelated;
  const int races_needed = key.intruder_end == SiteId::unknown || evidence.points ? 1 : 2;
  return evidence.spans_life || (evidence.loses_update && (evidence.races == 0 || is_real)) ||
                 (is_real && evidence.races >= races_needed)
             ? Stake::damage
             : Stake::split;
}

void Windows::add_to(Sketch& sketch, const Key& key, const Evidence& evidence) {
  const auto [first, second, intruder] = key.interleaving;
  const bool on_one_word = key.intruder_end == SiteId::unknown;
  if (on_one_word) sketch.singles.insert(intruder);
  if (on_one_word && first == second) sketch.singles.insert(first);
  if (!on_one_word) sketch.spans.emplace(intruder, key.intruder_end);
  if (!on_one_word || first != second) sketch.spans.emplace(first, second);
  if (on_one_word && first != second && !sketch.example) sketch.example = key.interleaving;
  sketch.is_exercised = (sketch.is_exercised || sketch.interleavings.empty()) && evidence.is_exercised;
  sketch.interleavings.insert(key.interleaving);
  if (evidence.sighting) sketch.note(*evidence.sighting);
}

std::vector<Windows::Group> Windows::connected(const Group& windows) {
  SiteClasses classes;
  for (const auto* window : windows) {
    const Key& key = window->first;
    for (const SiteId site : {key.interleaving.second, key.interleaving.intruder, key.intruder_end}) {
      if (site != SiteId::unknown) classes.join(key.interleaving.first, site);
    }
  }
  std::map<SiteId, Group> by_class;
  for (const auto* window : windows)
    by_class[classes.class_of(window->first.interleaving.first)].push_back(window);
  std::vector<Group> groups;
  groups.reserve(by_class.size());
  for (auto& [site, group] : by_class) groups.push_back(std::move(group));
  return groups;
}

std::vector<Sketch> Windows::sketches() {
  std::map<Stake, Group> related;
  // One request may use many unrelated objects. Each pair of them gets a guard of its own, which can go
  // alone.
  std::map<std::pair<Stake, std::pair<SiteId, SiteId>>, Group> unrelated;
  for (const auto& window : windows_) {
    const auto& [key, evidence] = window;
    const Stake stake = stake_of(key, evidence);
    const auto classes =
        std::minmax({data_.class_of(key.interleaving.first), data_.class_of(key.interleaving.second)});
    (belong_together(key, evidence) ? related[stake] : unrelated[{stake, classes}]).push_back(&window);
  }

  std::vector<Sketch> sketches;
  const auto add = [&sketches](const Group& group, Stake stake) {
    Sketch& sketch = sketches.emplace_back(Sketch{.stake = stake});
    for (const auto* window : group) add_to(sketch, window->first, window->second);
  };
  for (const auto& [stake, windows] : related) {
    for (Group& group : connected(windows)) {
      std::set<SiteId> sites;
      for (const auto* window : group) {
        const auto [first, second, intruder] = window->first.interleaving;
        sites.insert({first, second, intruder});
      }
      const bool is_tangle = stake == Stake::damage && sites.size() > largest_bug;
      add(group, is_tangle ? Stake::split : stake);
      if (!is_tangle) continue;
      std::erase_if(group, [](const auto* window) { return !window->second.loses_update; });
      for (const Group& updates : connected(group)) add(updates, stake);
    }
  }
  for (const auto& [kind, group] : unrelated) add(group, kind.first);
  return sketches;
}

}  // namespace retread
