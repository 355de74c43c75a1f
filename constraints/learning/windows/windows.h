// Finds the places where another thread could come into a LifeTx and leave no serial order.
//
// It starts from each conflict that a run has had, and looks at the two LifeTxes around it. They make a
// window if one uses the word twice in a way that the other's access would upset, or if they conflict on a
// second word too. There is none if one lock is held through both, or if the first thread has handed the word
// over: it went on to write something, under a lock or atomically, that the second had to read before it
// came. Nor is there if the second has taken the object out of everyone's reach.
//
// No run need have had the interleaving itself, which is the point: those that passing runs have had are
// tested.
#pragma once

#include "constraints/learning/windows/sketch.h"

namespace retread {

class Windows {
 public:
  // Returns whether the run has shown any new one.
  bool add(const Trace& trace, bool passed);

  // Windows that share a site make one guard, if as much is at stake in both.
  std::vector<Sketch> sketches();

 private:
  struct Key {
    Interleaving interleaving;
    SiteId intruder_end = SiteId::unknown;  // the other LifeTx's second access, if two words are involved

    auto operator<=>(const Key&) const = default;
  };

  struct Evidence {
    bool is_hidden = false;     // the state is libc's
    bool loses_update = false;  // the second access overwrites what the first has read
    bool spans_life = false;    // an object is freed in it, or is still being filled in
    int races = 0;              // on how many of its words
    bool points = false;        // one word has led to the other
    bool only_counts = true;    // both threads merely change one of the words
    bool shares_lock = false;   // both words are used under one lock
    std::int64_t distance = 0;  // between them
    bool distance_varies = false;
    Address address = 0;
    bool address_varies = false;
    bool is_exercised = false;
    std::optional<Sighting> sighting;
  };

  class Search;
  using Group = std::vector<const std::pair<const Key, Evidence>*>;

  // The parts of which no two share a site.
  static std::vector<Group> connected(const Group& windows);
  static void add_to(Sketch& sketch, const Key& key, const Evidence& evidence);

  [[nodiscard]] bool belong_together(const Key& key, const Evidence& evidence) const;
  [[nodiscard]] Stake stake_of(const Key& key, const Evidence& evidence) const;

  std::map<Key, Evidence> windows_;
  std::set<SiteId> racing_;     // they have raced with nothing at all to order them
  std::set<SiteId> wandering_;  // they have used more than one address in a run
  SiteClasses data_;            // sites that use the same words or the same locks
};

}  // namespace retread
