// Eraser: shared data that is written, and that no one lock protects throughout.
//
// A 32-bit word belongs to its first thread until a second touches it. From then on its candidates are the
// locks that were held at every access; for a write, only those held exclusively count. Running out of
// candidates is reported once the word has been written while shared. The order in which threads took their
// locks plays no part, so this finds races that it hid.
//
// One thing is added to Eraser: a thread that is forced to come after a word's last users, as one that has
// joined them is, inherits the word. It starts a fresh set of candidates, and has no one to race with yet.
#include "analysis/in_process/detector.h"
#include "events/shadow.h"

namespace retread::analysis {
namespace {

class Lockset final : public Detector {
 public:
  explicit Lockset(Context context) : findings_(std::move(context.findings)), lock_sets_(context.lock_sets) {}

  void access(const ThreadState& thread, const Access& access) override {
    if (!is_plain(access.form) || access.form == Form::free) return;
    for_each_cell(access.address, access.size, [&](Address first, ByteMask bytes) {
      std::array<Word, 2>& words = shadow_[first];
      if ((bytes & 0x0fU) != 0) touch(words[0], thread, access, first);
      if ((bytes & 0xf0U) != 0)
        touch(words[1], thread, access, std::max(first, first / cell_bytes * cell_bytes + 4));
    });
  }

  void forget(Address start, std::size_t size) override { shadow_.forget(start, size); }

 private:
  enum class State : std::uint8_t { exclusive, shared, shared_modified, reported };

  struct Word {
    Footprint last;
    Footprint last_by_another;
    LockSets::Id candidates = LockSets::Id::empty;
    State state = State::exclusive;
  };

  static bool is_over(const Footprint& earlier, const ThreadState& thread) {
    return earlier.epoch == 0 || thread.is_forced_after(earlier.thread(), earlier.time());
  }

  void touch(Word& word, const ThreadState& thread, const Access& access, Address address) {
    if (word.state == State::reported) return;
    const bool alone = is_over(word.last, thread) && is_over(word.last_by_another, thread);
    const bool changes_hands = word.last.epoch != 0 && word.last.thread() != thread.id;
    if (changes_hands) word.last_by_another = word.last;
    word.last = Footprint::of(thread, access);
    if (changes_hands && (alone || word.state == State::exclusive)) {
      word.state = State::shared;
      word.candidates = thread.locks;
    }
    if (word.state == State::exclusive) return;
    if (access.writes()) word.state = State::shared_modified;
    word.candidates = still_held(word.candidates, thread, access.writes());
    if (alone || word.state != State::shared_modified || word.candidates != LockSets::Id::empty) return;
    word.state = State::reported;
    findings_.predicted(std::array{word.last_by_another.witness(address), word.last.witness(address)});
  }

  LockSets::Id still_held(LockSets::Id candidates, const ThreadState& thread, bool writes) {
    const auto is_missing = [&](const Hold& candidate) {
      return std::ranges::none_of(thread.held, [&](const ThreadState::Held& held) {
        return held.hold.lock == candidate.lock && !(writes && held.hold.shared);
      });
    };
    if (!lock_sets_.any_of(candidates, is_missing)) return candidates;
    LockSets::Id left = LockSets::Id::empty;
    for (const Hold& candidate : lock_sets_.items(candidates)) {
      if (!is_missing(candidate)) left = lock_sets_.push(left, candidate);
    }
    return left;
  }

  Findings findings_;
  LockSets& lock_sets_;
  Shadow<std::array<Word, 2>> shadow_;
};

}  // namespace

std::unique_ptr<Detector> make_lockset(Context context) {
  return std::make_unique<Lockset>(std::move(context));
}

}  // namespace retread::analysis
