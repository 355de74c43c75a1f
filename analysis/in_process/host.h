// What the analysis needs from whoever feeds it.
#pragma once

#include "analysis/in_process/trace.h"
#include "events/shadow.h"

namespace retread::analysis {

// One thread's part in a finding.
struct Witness {
  ThreadId thread = ThreadId::none;
  AccessKind kind = AccessKind::read;
  Form form = Form::word;
  Place place;
  Address address = 0;

  [[nodiscard]] bool writes() const { return kind == AccessKind::write; }
};

inline Witness witness_of(const ThreadState& thread, const Access& access, Address address) {
  return {thread.id, access.kind, access.form, thread.at(access.site), address};
}

// The same in less room, for shadow memory.
struct Footprint {
  Epoch epoch = 0;  // zero for no access
  ByteMask bytes = 0;
  Place place;
  AccessKind kind = AccessKind::read;
  Form form = Form::word;

  static Footprint of(const ThreadState& thread, const Access& access, ByteMask bytes = 0) {
    return {thread.epoch, bytes, thread.at(access.site), access.kind, access.form};
  }
  [[nodiscard]] ThreadId thread() const { return static_cast<ThreadId>(epoch % (1U << thread_bits)); }
  [[nodiscard]] Time time() const { return epoch >> thread_bits; }
  [[nodiscard]] Witness witness(Address address) const { return {thread(), kind, form, place, address}; }
};

struct Finding {
  std::size_t detector;  // an index into `detectors`
  bool predicted;        // it needs another order than this run's
  std::span<const Witness> witnesses;
  std::string_view title;  // if not the detector's
};

// Something that one replay leaves for later ones. The bits of all memos with one key add up.
struct Memo {
  std::uint64_t key;  // made by key_of, from a Topic and what that lists
  std::uint64_t bits;
};

enum class Topic : std::uint8_t {
  instruction,   // the name of a site or of a global variable; the bits are Verdicts
  polls,         // a site's name; the bits are PollSigns
  stores,        // a site's name; the bits are StoreSigns
  test_and_set,  // the names of a load, and of a store that followed its test of the variable
  suspects,      // sigrace: a slot, and a word of its signature
  regions,       // atomtracker: a site's name; the bits are SiteLore
  tested,        // a constraints file: a site's name; the bits are SiteLore
  predecessor,   // a constraints file: the names of a site and of a member of its PSet
};

enum SiteLore : std::uint8_t {
  lore_covered = 1U << 0U,        // training saw the site's accesses
  lore_cut = 1U << 1U,            // a region ends before it
  lore_ignored = 1U << 2U,        // training saw only a sample of them
  lore_follows = 1U << 3U,        // it always came after another thread's access
  lore_reads_written = 1U << 4U,  // it always found its location written
};

enum PollSign : std::uint8_t {
  poll_waits = 1U << 0U,   // the load spins on a flag, or leaves a loop because of one
  poll_works = 1U << 1U,   // yet it scans a buffer, or its thread goes on to write the variable
  poll_claims = 1U << 2U,  // the site is part of a lock that tests and sets in two steps
};

enum StoreSign : std::uint8_t {
  store_ends_work = 1U << 0U,     // on other memory, which it may publish
  store_follows_test = 1U << 1U,  // of the same variable, by the same thread
  store_modifies = 1U << 2U,      // one instruction reads and writes, which no atomic store does
  store_fills_zero = 1U << 3U,    // its first execution found zero there
  store_fills_null = 1U << 4U,    // and it is as wide as a pointer
};

// Names that mean the same instruction in every run of one build. A call goes by its first byte and by its
// last; any other site has one name twice.
using SiteNames = std::array<std::uint64_t, 2>;

class Host {
 public:
  virtual void found(const Finding& finding) = 0;
  virtual SiteNames names_of(SiteId site) = 0;
  virtual void memorise(Memo memo) = 0;
  // What earlier replays left, which does not include this one's memos.
  virtual std::uint64_t recall(std::uint64_t key) = 0;
  // What the repeat filter has said so far may no longer be so.
  virtual void repeats_lapse() {}

 protected:
  ~Host() = default;
};

// The bits under one topic, looked up once for each site.
class Lore {
 public:
  Lore(Host& host, Topic topic) : host_(host), topic_(topic) {}

  [[nodiscard]] bool has(SiteId site, std::uint8_t lore) { return (of(site) & lore) != 0; }

  // For this replay and for later ones.
  void add(SiteId site, std::uint8_t lore) {
    if (has(site, lore)) return;
    of(site) |= lore;
    host_.memorise({key_of(topic_, host_.names_of(site).back()), lore});
  }

 private:
  std::uint8_t& of(SiteId site) {
    constexpr std::uint8_t looked_up = 0x80;
    const auto index = static_cast<std::size_t>(site);
    if (known_.size() <= index) known_.resize(index + 1);
    if (known_[index] == 0) {
      for (const std::uint64_t name : host_.names_of(site)) {
        known_[index] |= looked_up | host_.recall(key_of(topic_, name));
      }
    }
    return known_[index];
  }

  Host& host_;
  Topic topic_;
  std::vector<std::uint8_t> known_;
};

}  // namespace retread::analysis
