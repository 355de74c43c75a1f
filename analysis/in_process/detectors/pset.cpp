// Orders that the tests behind a constraints file never produced: an access that depends immediately on one
// outside its PSet, or that comes before the access that it always followed.
//
// Locations and dependences must be the learner's, or a training run would be reported too. That is why this
// shares one header with it.
#include "analysis/in_process/detector.h"
#include "events/predecessors.h"
#include "events/shadow.h"

namespace retread::analysis {
namespace {

class PSet final : public Detector {
 public:
  explicit PSet(Context context)
      : findings_(std::move(context.findings)), host_(context.host), lore_(context.host, Topic::tested) {}

  void access(const ThreadState& thread, const Access& access) override {
    // To the learner, an instruction that reads and writes is one write.
    if (access.form == Form::lock || access.form == Form::kernel || access.writes_next) return;
    Precedents precedents;
    const Address end = access.address + std::min(access.size, longest_access);
    for (Address word = access.address / word_bytes * word_bytes; word < end; word += word_bytes) {
      touch(shadow_[word][word % cell_bytes / word_bytes], thread, access, std::max(word, access.address),
            precedents);
    }
    // What came before a `free` may have been a call on a lock, which only the learner counts as an access.
    if (access.form == Form::free || access.form == Form::block) return;
    if ((!precedents.any && lore_.has(access.site, lore_reads_written)) ||
        (!precedents.remote && lore_.has(access.site, lore_follows))) {
      findings_.observed(std::array{witness_of(thread, access, access.address)});
    }
  }

  void forget(Address start, std::size_t size) override { shadow_.forget(start, size); }

 private:
  static constexpr std::size_t word_bytes = 4;
  static constexpr std::size_t longest_access = 512;

  struct Use {
    ThreadId thread = ThreadId::none;
    Footprint footprint;
  };
  struct Word {
    Use writer;
    std::vector<Use> readers;
  };
  // Whether any earlier access conflicts with this one, and whether one by another thread does.
  struct Precedents {
    bool any = false;
    bool remote = false;
  };

  void touch(Word& word, const ThreadState& thread, const Access& access, Address address,
             Precedents& precedents) {
    const auto follow = [&](const Use& earlier) {
      precedents.any = true;
      precedents.remote |= earlier.thread != thread.id;
    };
    const bool written = word.writer.thread != ThreadId::none;
    if (written) follow(word.writer);
    if (access.writes()) std::ranges::for_each(word.readers, follow);
    for_each_predecessor<Use>(
        written ? &word.writer : nullptr, word.readers, thread.id, access.kind, [&](const Use& earlier) {
          if (is_untested(thread, access.site, earlier.footprint)) {
            findings_.observed(
                std::array{earlier.footprint.witness(address), witness_of(thread, access, address)});
          }
        });
    const Use now{thread.id, Footprint::of(thread, access)};
    std::erase_if(word.readers, [&](const Use& read) { return access.writes() || read.thread == thread.id; });
    (access.writes() ? word.writer : word.readers.emplace_back()) = now;
  }

  bool is_untested(const ThreadState& thread, SiteId site, const Footprint& earlier) {
    const SiteId other = earlier.place.site;
    if (lore_.has(site, lore_ignored) || lore_.has(other, lore_ignored)) return false;
    // The file leaves out the sites whose order creation and joining fix.
    if (!lore_.has(site, lore_covered) && thread.is_forced_after(earlier.thread(), earlier.time()))
      return false;
    for (const std::uint64_t name : host_.names_of(site)) {
      for (const std::uint64_t predecessor : host_.names_of(other)) {
        if (host_.recall(key_of(Topic::predecessor, name, predecessor)) != 0) return false;
      }
    }
    return true;
  }

  Findings findings_;
  Host& host_;
  Lore lore_;
  Shadow<std::array<Word, cell_bytes / word_bytes>> shadow_;
};

}  // namespace

std::unique_ptr<Detector> make_pset(Context context) { return std::make_unique<PSet>(std::move(context)); }

}  // namespace retread::analysis
