#include "explorer/iroots/matching.h"

#include <deque>
#include <map>
#include <numeric>

#include "events/base/flat_map.h"

namespace retread::explorer {
namespace {

// Besides the window, these bound the work on a long run.
constexpr std::size_t most_recent_accesses = 16;
constexpr std::uint64_t most_combinations = 4'000'000;

// Nodes are indices of accesses.
class AccessGraph {
 public:
  explicit AccessGraph(const Profile& profile)
      : accesses_(profile.accesses()), successors_(accesses_.size()), predecessors_(accesses_.size()) {}

  void add_dependence(std::uint32_t from, std::uint32_t to) {
    successors_[from].push_back(to);
    predecessors_[to].push_back(from);
  }

  // `nodes` gives the node for each access.
  void add_local_pairs(std::span<const std::uint32_t> nodes, std::uint64_t window) {
    std::map<ThreadName, std::deque<const Access*>> windows;  // the latest first
    for (const Access& access : accesses_) {
      std::deque<const Access*>& recent = windows[access.thread];
      while (recent.size() > most_recent_accesses ||
             (!recent.empty() && access.steps - recent.back()->steps > window)) {
        recent.pop_back();
      }
      std::vector<std::uint64_t> touched;
      for (const Access* earlier : recent) {
        const bool adjacent = std::ranges::none_of(touched, [&](std::uint64_t location) {
          return location == earlier->location || location == access.location;
        });
        add_pair({earlier, &access, nodes[earlier->index], nodes[access.index]}, adjacent);
        touched.push_back(earlier->location);
      }
      recent.push_front(&access);
    }
  }

  void match(std::uint8_t number, std::set<IRoot>& found) {
    const Idiom& idiom = idioms[number - 1];
    if (idiom.arrows().size() == 1) return match_single(found);
    const std::array<Half, 2> halves = halves_of(idiom);
    const bool one_location =
        idiom.roles()[halves[0].local].location == idiom.roles()[halves[1].local].location;
    const bool encloses = halves[0].outward && !halves[1].outward && halves[0].remote <= halves[1].remote;
    std::uint64_t combinations = 0;
    for (const LocalPair& pair : adjacent_pairs_) {
      if ((pair.first->location == pair.second->location) != one_location) continue;
      const std::vector<std::uint32_t>& others = (halves[1].outward ? successors_ : predecessors_)[pair.to];
      for (const std::uint32_t one : (halves[0].outward ? successors_ : predecessors_)[pair.from]) {
        if (encloses && pair.first->shuts_out(*pair.second, accesses_[one])) continue;
        combinations += others.size();
        if (combinations > most_combinations) return;
        for (const std::uint32_t other : others) {
          if (!are_in_order(halves, one, other)) continue;
          IRoot iroot{number};
          iroot.sites[halves[0].local] = pair.first->site;
          iroot.sites[halves[1].local] = pair.second->site;
          iroot.sites[halves[0].remote] = accesses_[one].site;
          iroot.sites[halves[1].remote] = accesses_[other].site;
          found.insert(iroot);
        }
      }
    }
  }

  void add_nested_locks(std::span<const std::uint32_t> nodes) {
    for (const Access& inner : accesses_) {
      if (!inner.takes_lock()) continue;
      for (const Access::Section& outer : inner.sections) {
        add_pair({&accesses_[outer.opening], &inner, nodes[outer.opening], nodes[inner.index]}, true);
      }
    }
  }

 private:
  struct LocalPair {
    const Access* first;
    const Access* second;
    std::uint32_t from;
    std::uint32_t to;
  };
  // One of thread 0's two roles, and the role at the other end of its arrow.
  struct Half {
    std::uint8_t local;
    std::uint8_t remote;
    bool outward;
  };
  enum class Pairing : std::uint8_t { none, loose, adjacent };

  static std::array<Half, 2> halves_of(const Idiom& idiom) {
    std::array<Half, 2> halves{};
    std::ranges::transform(idiom.arrows(), halves.begin(), [&idiom](Arrow arrow) {
      return idiom.roles()[arrow.from].thread == 0 ? Half{arrow.from, arrow.to, true}
                                                   : Half{arrow.to, arrow.from, false};
    });
    std::ranges::sort(halves, {}, &Half::local);
    return halves;
  }

  static std::uint64_t key_of(std::uint32_t from, std::uint32_t to) {
    return (std::uint64_t{from} << 32U | to) + 1;
  }

  // `adjacent`: the thread touches neither location in between.
  void add_pair(const LocalPair& pair, bool adjacent) {
    if (pair.from == Profile::dropped || pair.to == Profile::dropped) return;
    const auto is_linked = [this](std::uint32_t node) {
      return !successors_[node].empty() || !predecessors_[node].empty();
    };
    if (!is_linked(pair.from) || !is_linked(pair.to)) return;
    Pairing& pairing = pairings_[key_of(pair.from, pair.to)];
    if (adjacent && pairing != Pairing::adjacent) adjacent_pairs_.push_back(pair);
    pairing = std::max(pairing, adjacent ? Pairing::adjacent : Pairing::loose);
  }

  // Whether two nodes can play the remote roles.
  bool are_in_order(const std::array<Half, 2>& halves, std::uint32_t one, std::uint32_t other) {
    if (halves[0].remote == halves[1].remote) return one == other;
    if (accesses_[one].thread != accesses_[other].thread) return false;
    return pairings_.find(halves[0].remote < halves[1].remote ? key_of(one, other) : key_of(other, one)) !=
           nullptr;
  }

  void match_single(std::set<IRoot>& found) const {
    for (const Access& from : accesses_) {
      for (const std::uint32_t to : successors_[from.index])
        found.insert({1, {from.site, accesses_[to].site}});
    }
  }

  const std::vector<Access>& accesses_;
  std::vector<std::vector<std::uint32_t>> successors_;
  std::vector<std::vector<std::uint32_t>> predecessors_;
  FlatMap<Pairing> pairings_;
  std::vector<LocalPair> adjacent_pairs_;
};

// Under a common lock, only the last access of one critical section can feed the first of another.
bool mutual_exclusion_allows(const Access& from, const Access& to) {
  return std::ranges::all_of(from.sections, [&](const Access::Section& one) {
    return std::ranges::all_of(to.sections, [&](const Access::Section& other) {
      return !one.excludes(other) || (one.last && other.first);
    });
  });
}

std::set<IRoot> match_idioms(AccessGraph& graph, std::size_t count) {
  std::set<IRoot> found;
  for (std::size_t number = 1; number <= count; ++number)
    graph.match(static_cast<std::uint8_t>(number), found);
  // This idiom reads the same from either thread.
  std::erase_if(found, [&found](const IRoot& iroot) {
    const auto& [a, c, b, d] = iroot.sites;
    return iroot.idiom == deadlock_idiom && IRoot{iroot.idiom, {c, a, d, b}} < iroot &&
           found.contains({iroot.idiom, {c, a, d, b}});
  });
  return found;
}

}  // namespace

std::set<IRoot> observe_iroots(const Profile& profile, std::uint64_t window) {
  struct Latest {
    const Access* change = nullptr;
    std::map<ThreadName, const Access*> reads;  // since then
  };
  AccessGraph graph(profile);
  std::map<std::uint64_t, Latest> locations;
  for (const Access& access : profile.accesses()) {
    Latest& latest = locations[access.location];
    const auto link = [&](const Access* from) {
      if (from != nullptr && from->can_feed(access)) graph.add_dependence(from->index, access.index);
    };
    if (access.kind == EventType::read) {
      if (latest.reads.insert_or_assign(access.thread, &access).second) link(latest.change);
      continue;
    }
    if (latest.reads.empty()) link(latest.change);
    for (const auto& [thread, read] : latest.reads) link(read);
    latest = {&access, {}};
  }
  std::vector<std::uint32_t> nodes(profile.accesses().size());
  std::iota(nodes.begin(), nodes.end(), 0);
  graph.add_local_pairs(nodes, window);
  return match_idioms(graph, idioms.size());
}

std::set<IRoot> predict_iroots(const Profile& profile, std::uint64_t window) {
  const std::vector<std::uint32_t> nodes = profile.representatives();
  std::map<std::uint64_t, std::vector<const Access*>> histories;
  for (const Access& access : profile.accesses()) {
    if (nodes[access.index] == access.index) histories[access.location].push_back(&access);
  }
  AccessGraph graph(profile);
  // In a deadlock the second lock is only asked for, so it follows no unlock.
  AccessGraph contention(profile);
  for (const auto& [location, history] : histories) {
    for (const Access* from : history) {
      for (const Access* to : history) {
        if (from->thread == to->thread || profile.happens_before(*to, *from)) continue;
        if (from->can_feed(*to) && mutual_exclusion_allows(*from, *to))
          graph.add_dependence(from->index, to->index);
        const bool contend = from->takes_lock() && to->takes_lock() && !profile.happens_before(*from, *to);
        if (contend) contention.add_dependence(from->index, to->index);
      }
    }
  }
  graph.add_local_pairs(nodes, window);
  std::set<IRoot> found = match_idioms(graph, tested_idioms);
  contention.add_nested_locks(nodes);
  contention.match(deadlock_idiom, found);
  return found;
}

}  // namespace retread::explorer
