// SigRace: data races in two replays, of which the first keeps nothing for each address.
//
// The first replay cuts each thread into blocks, and sums up what a block read and wrote in two Bloom
// signatures. Where the signatures of two unordered blocks meet, both become suspects, along with the bits
// that they share. The second replay hands an access to the exact detector only if it lies in a suspect block
// and matches those bits, which names the instructions and drops the false hits.
//
// The hardware forgot its oldest blocks. Here they are merged, and so are suspects that share a slot. That
// costs false hits, but loses no race.
#include "analysis/in_process/detector.h"

namespace retread::analysis {
namespace {

// Half of the banks hash an address's low bits and half its high bits, so that blocks that are busy in
// different parts of memory stay apart even when their low banks are full.
class Signature {
 public:
  static constexpr std::size_t word_count = 32;

  void add(Address address, std::size_t size) {
    for_each_unit(address, size, [this](std::uint64_t hash) {
      for (std::size_t bank = 0; bank < bank_count; ++bank) words[word_in(bank, hash)] |= bit_in(bank, hash);
    });
  }

  [[nodiscard]] bool may_hold(Address address, std::size_t size) const {
    bool any = false;
    for_each_unit(address, size, [&](std::uint64_t hash) {
      std::size_t bank = 0;
      while (bank < bank_count && (words[word_in(bank, hash)] & bit_in(bank, hash)) != 0) ++bank;
      any = any || bank == bank_count;
    });
    return any;
  }

  void add(const Signature& other) {
    for (std::size_t index = 0; index < word_count; ++index) words[index] |= other.words[index];
  }

  // Adds the intersection of two others, and returns whether that may hold an address.
  bool add_common(const Signature& one, const Signature& other) {
    for (std::size_t start = word_count; start > 0; start -= bank_words) {
      std::uint64_t any = 0;
      for (std::size_t index = start - bank_words; index < start; ++index)
        any |= one.words[index] & other.words[index];
      if (any == 0) return false;
    }
    for (std::size_t index = 0; index < word_count; ++index)
      words[index] |= one.words[index] & other.words[index];
    return true;
  }

  std::array<std::uint64_t, word_count> words{};

 private:
  static constexpr std::size_t bank_count = 8;
  static constexpr std::size_t bank_words = word_count / bank_count;
  static constexpr std::size_t unit_bytes = 4;
  static constexpr std::size_t low_units = 1024;

  // Each byte of a hash picks the bit in one bank.
  template <typename Visitor>
  static void for_each_unit(Address address, std::size_t size, const Visitor& visit) {
    for (Address unit = address / unit_bytes; unit * unit_bytes < address + size; ++unit) {
      visit(key_of(unit % low_units) >> 32U | key_of(unit / low_units) >> 32U << 32U);
    }
  }
  static std::size_t word_in(std::size_t bank, std::uint64_t hash) {
    return bank * bank_words + (hash >> (8 * bank + 6)) % bank_words;
  }
  static std::uint64_t bit_in(std::size_t bank, std::uint64_t hash) {
    return std::uint64_t{1} << (hash >> (8 * bank)) % 64;
  }
};

// Suspects are named by their epochs, which the second replay can tell without counting accesses.
constexpr std::size_t suspect_slots = 512;

std::size_t suspect_slot(ThreadId thread, Time time) { return (key_of(thread) + time) % suspect_slots; }

class Signatures final : public Detector {
 public:
  explicit Signatures(Host& host) : host_(host) {}

  void access(const ThreadState& thread, const Access& access) override {
    constexpr std::size_t longest_block = 2000;
    History& history = history_of(thread.id);
    (access.writes() ? history.open.written : history.open.read).add(access.address, access.size);
    if (++history.accesses == longest_block) end_block(thread);
  }
  void discard(const ThreadState& thread, const Access& rest) override { access(thread, rest); }
  void synchronises(const ThreadState& thread) override { end_block(thread); }

 private:
  struct Summary {
    Time first = 0;
    Time last = 0;
    Signature read;
    Signature written;
  };
  struct History {
    Summary open;
    std::size_t accesses = 0;
    std::vector<Summary> closed;  // oldest first
  };

  History& history_of(ThreadId thread) {
    if (histories_.size() <= number_of(thread)) histories_.resize(number_of(thread) + 1);
    return histories_[number_of(thread)];
  }

  void end_block(const ThreadState& thread) {
    History& own = history_of(thread.id);
    if (own.accesses == 0) return;
    own.open.first = own.open.last = thread.now();
    for (std::uint32_t number = 1; number < histories_.size(); ++number) {
      const ThreadId other{number};
      const std::vector<Summary>& blocks = histories_[number].closed;
      for (auto block = blocks.rbegin(); block != blocks.rend() && !thread.happens_after(other, block->last);
           ++block) {
        compare(thread.id, own.open, other, *block);
      }
    }
    make_room(own.closed);
    own.closed.push_back(std::exchange(own.open, {}));
    own.accesses = 0;
  }

  static void make_room(std::vector<Summary>& blocks) {
    constexpr std::size_t most_blocks = 32;
    if (blocks.size() < most_blocks) return;
    // The older half, in pairs.
    for (std::size_t index = 0; index < most_blocks / 4; ++index) {
      Summary merged = blocks[2 * index];
      merged.last = blocks[2 * index + 1].last;
      merged.read.add(blocks[2 * index + 1].read);
      merged.written.add(blocks[2 * index + 1].written);
      blocks[index] = merged;
    }
    blocks.erase(blocks.begin() + most_blocks / 4, blocks.begin() + most_blocks / 2);
  }

  void compare(ThreadId thread, const Summary& own, ThreadId other, const Summary& theirs) {
    Signature conflict;
    bool any = conflict.add_common(own.written, theirs.written);
    any |= conflict.add_common(own.written, theirs.read);
    any |= conflict.add_common(own.read, theirs.written);
    if (!any) return;
    suspect(thread, own, conflict);
    suspect(other, theirs, conflict);
  }

  void suspect(ThreadId thread, const Summary& block, const Signature& conflict) {
    for (Time time = block.first; time <= block.last && time < block.first + suspect_slots; ++time) {
      const std::size_t slot = suspect_slot(thread, time);
      for (std::size_t index = 0; index < Signature::word_count; ++index) {
        std::uint64_t& word = suspects_[slot].words[index];
        if ((conflict.words[index] & ~word) == 0) continue;
        word |= conflict.words[index];
        host_.memorise({key_of(Topic::suspects, slot, index), word});
      }
    }
  }

  Host& host_;
  std::vector<History> histories_;  // by thread
  std::array<Signature, suspect_slots> suspects_;
};

class SigRace final : public Detector {
 public:
  explicit SigRace(Context context) {
    for (std::size_t slot = 0; slot < suspect_slots; ++slot) {
      for (std::size_t index = 0; index < Signature::word_count; ++index) {
        suspects_[slot].words[index] = context.host.recall(key_of(Topic::suspects, slot, index));
      }
    }
    exact_ = make_happens_before(std::move(context));
  }

  void access(const ThreadState& thread, const Access& access) override {
    if (suspects_[suspect_slot(thread.id, thread.now())].may_hold(access.address, access.size)) {
      exact_->access(thread, access);
    }
  }
  void forget(Address start, std::size_t size) override { exact_->forget(start, size); }
  void discard(const ThreadState& thread, const Access& rest) override { exact_->discard(thread, rest); }

 private:
  std::array<Signature, suspect_slots> suspects_;
  std::unique_ptr<Detector> exact_;
};

}  // namespace

// NOLINTNEXTLINE(performance-unnecessary-value-param): a DetectorFactory
std::unique_ptr<Detector> make_signatures(Context context) {
  return std::make_unique<Signatures>(context.host);
}

std::unique_ptr<Detector> make_sigrace(Context context) {
  return std::make_unique<SigRace>(std::move(context));
}

}  // namespace retread::analysis
