// Random traces, judged by the definition of a data race: a vector clock for every access, and all pairs.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <map>
#include <set>

#include "analysis/in_process/analysis.h"

namespace retread::analysis {
namespace {

constexpr std::uint32_t oracle_threads = 4;
constexpr Address data_start = 0x10000 - 16;  // across a page, a line and cells
constexpr Address objects_start = 0x20000;

// A step of the trace is a random number, which this takes apart.
struct RandomStep {
  enum class Verb : std::uint8_t { read, write, load, store, exchange, lock, read_lock, post, wait, reuse };

  explicit RandomStep(std::uint32_t number) {
    const auto take = [&number](std::uint32_t count) {
      return std::exchange(number, number / count) % count;
    };
    thread = 1 + take(oracle_threads);
    const std::uint32_t roll = take(24);
    verb = static_cast<Verb>(roll < 10 ? roll : roll < 14 ? 5 : roll % 2);
    address = data_start + take(32);
    bytes = std::size_t{1} << take(4);
    object = objects_start + 64 * (take(2) + (verb >= Verb::post ? 2 : 0));
    if (is_atomic()) address -= address % bytes;
  }

  [[nodiscard]] std::size_t size() const { return bytes; }
  [[nodiscard]] bool is_atomic() const { return verb >= Verb::load && verb <= Verb::exchange; }
  [[nodiscard]] bool writes() const { return verb != Verb::read && verb != Verb::load; }

  std::uint32_t thread;
  Verb verb;
  Address address;
  std::size_t bytes;
  Address object;
};

using Pairs = std::set<std::tuple<std::size_t, std::size_t, Address>>;  // two steps, and a cell

class Oracle {
 public:
  void access(std::size_t index, const RandomStep& step) {
    Clock& clock = clocks_[step.thread];
    ++clock[step.thread];
    for (Address byte = step.address; byte < step.address + step.size(); ++byte) {
      if (step.is_atomic() && step.verb != RandomStep::Verb::store) acquire(step.thread, byte);
    }
    for (Address byte = step.address; byte < step.address + step.size(); ++byte) {
      for (const auto& [earlier, other, time] : history_[byte]) {
        if (clock[other.thread] < time && (step.writes() || other.writes()) &&
            !(step.is_atomic() && other.is_atomic())) {
          races.emplace(earlier, index, byte / cell_bytes);
        }
      }
      history_[byte].emplace_back(index, step, clock[step.thread]);
      if (step.is_atomic() && step.writes()) release(step.thread, byte);
    }
  }
  void acquire(std::uint32_t thread, Address object) { merge(clocks_[thread], objects_[object]); }
  void release(std::uint32_t thread, Address object) { merge(objects_[object], clocks_[thread]); }
  void forget(Address byte) {
    history_.erase(byte);
    objects_.erase(byte);
  }

  Pairs races;

 private:
  using Clock = std::array<int, oracle_threads + 1>;

  static void merge(Clock& into, const Clock& from) {
    std::ranges::transform(into, from, into.begin(), [](int one, int other) { return std::max(one, other); });
  }

  std::array<Clock, oracle_threads + 1> clocks_{};
  std::map<Address, Clock> objects_;
  std::map<Address, std::vector<std::tuple<std::size_t, RandomStep, int>>> history_;
};

class Contest final : public Host {
 public:
  void run(const Orders& orders, const std::vector<std::uint32_t>& trace) {
    oracle = {};
    holders_.clear();
    Analysis analysis(orders, *this);
    for (std::uint32_t thread = 1; thread <= oracle_threads; ++thread)
      analysis.thread_created(ThreadId::none, ThreadId{thread});
    for (std::size_t index = 1; index <= trace.size(); ++index)
      take(analysis, index, RandomStep(trace[index - 1]));
    analysis.finish();
  }

  void found(const Finding& finding) override {
    const auto step_of = [&](std::size_t side) { return key_for(finding.witnesses[side].place.site); };
    reported.emplace(step_of(0), step_of(1), finding.witnesses[0].address / cell_bytes);
  }
  SiteNames names_of(SiteId /*site*/) override { return {}; }
  void memorise(Memo memo) override { memos_[memo.key] |= memo.bits; }
  std::uint64_t recall(std::uint64_t key) override { return memos_.contains(key) ? memos_[key] : 0; }

  Oracle oracle;
  Pairs reported;

 private:
  using Verb = RandomStep::Verb;

  void take(Analysis& analysis, std::size_t index, const RandomStep& step) {
    const ThreadId thread{step.thread};
    if (step.verb <= Verb::exchange) {
      oracle.access(index, step);
      const RepeatFilter& repeats = *analysis.repeats();
      if (!step.is_atomic() && repeats.has_seen(analysis.thread(thread).epoch, step.address, step)) return;
      const Form form = step.verb == Verb::exchange ? Form::locked
                        : step.is_atomic()          ? Form::atomic
                                                    : Form::word;
      analysis.access(thread, {SiteId(index), step.address, step.size(),
                               step.writes() ? AccessKind::write : AccessKind::read, form});
    } else if (step.verb == Verb::reuse) {
      const Address cell = step.address / cell_bytes * cell_bytes;
      for (Address byte = cell; byte < cell + cell_bytes; ++byte) oracle.forget(byte);
      analysis.allocated(thread, cell, cell_bytes);
    } else if (const std::optional<SyncOp> op = synchronise(step)) {
      const SyncCall call{*op, Patience::forever, step.object, 0, {}};
      analysis.before_sync(thread, SiteId(index), call);
      analysis.after_sync(thread, SiteId(index), call, 0);
    }
  }

  // Locking a lock that the thread holds unlocks it, and a step that would block is dropped.
  std::optional<SyncOp> synchronise(const RandomStep& step) {
    if (step.verb >= Verb::post) {
      step.verb == Verb::post ? oracle.release(step.thread, step.object)
                              : oracle.acquire(step.thread, step.object);
      return step.verb == Verb::post ? SyncOp::sem_post : SyncOp::sem_wait;
    }
    const Address readers = step.object + 32;
    std::map<std::uint32_t, Verb>& holders = holders_[step.object];
    if (const auto held = holders.extract(step.thread)) {
      oracle.release(step.thread, held.mapped() == Verb::lock ? step.object : readers);
      return SyncOp::rwlock_unlock;
    }
    if (!holders.empty() && (step.verb == Verb::lock || holders.begin()->second == Verb::lock))
      return std::nullopt;
    holders[step.thread] = step.verb;
    oracle.acquire(step.thread, step.object);
    if (step.verb == Verb::lock) oracle.acquire(step.thread, readers);
    return step.verb == Verb::lock ? SyncOp::write_lock : SyncOp::read_lock;
  }

  std::map<Address, std::map<std::uint32_t, Verb>> holders_;
  std::map<std::uint64_t, std::uint64_t> memos_;
};

bool agrees_with_oracle(std::string_view detector) {
  return rc::check([detector] {
    const auto trace = *rc::gen::container<std::vector<std::uint32_t>>(
        rc::gen::resize(rc::kNominalSize, rc::gen::inRange<std::uint32_t>(0, 1U << 24U)));
    Contest contest;
    contest.run({detector_named(detector), true}, trace);
    contest.run({detector_named(detector)}, trace);
    const Pairs& races = contest.oracle.races;
    RC_ASSERT(std::ranges::includes(races, contest.reported));
    // FastTrack promises the first race on each variable. A pair of steps is reported for one cell only.
    std::map<Address, std::size_t> first_races;
    for (const auto& [earlier, later, cell] : races) {
      std::size_t& first = first_races.try_emplace(cell, later).first->second;
      first = std::min(first, later);
    }
    for (const auto& first : first_races) {
      RC_ASSERT(std::ranges::count(contest.reported, first.second,
                                   [](const auto& race) { return std::get<1>(race); }) != 0);
    }
    RC_CLASSIFY(races.empty(), "free of races");
  });
}

TEST(Oracle, AgreesWithHappensBefore) { EXPECT_TRUE(agrees_with_oracle("hb")); }

TEST(Oracle, AgreesWithSigRace) { EXPECT_TRUE(agrees_with_oracle("sigrace")); }

}  // namespace
}  // namespace retread::analysis
