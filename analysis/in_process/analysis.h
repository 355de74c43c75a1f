// Follows one process through a serial run, and feeds the detectors.
//
// What every detector would otherwise work out for itself is kept here once: each thread's call stack, the
// locks that it holds, and what lies in its past. The clocks of a synchronisation object live in the shadow
// of its address, so a lock, a guard and an atomic variable are all the same thing, and all of them vanish
// when their memory is reused.
#pragma once

#include <optional>

#include "analysis/in_process/deed.h"
#include "analysis/in_process/detector.h"
#include "analysis/in_process/last_takes.h"
#include "analysis/in_process/repeat_filter.h"
#include "analysis/in_process/spin_watch.h"
#include "analysis/in_process/store_watch.h"
#include "analysis/in_process/stretches.h"
#include "events/shadow.h"

namespace retread::analysis {

struct Block {
  Address start = 0;
  std::size_t size = 0;
  ThreadId thread = ThreadId::none;  // that allocated it, or whose stack it is
  CallStacks::Id calls = CallStacks::Id::empty;
  bool is_stack = false;
  std::uint64_t number = 0;  // a later block has a higher one
};

class Analysis {
 public:
  Analysis(const Orders& orders, Host& host, Listener* listener = nullptr);

  // What another analysis has told its listener.
  void repeat(const Deed& deed);

  // `parent` is ThreadId::none for the first thread.
  void thread_created(ThreadId parent, ThreadId child, Address stack = 0, std::size_t stack_size = 0);
  void thread_ended(ThreadId id);
  void joined(ThreadId id, ThreadId ended);
  // What lies below `top` is dead, since the thread is about to end.
  void stack_ends(ThreadId id, Address top, std::size_t size);
  // For the child of a fork, before anything else.
  void inherit(Analysis& parent, ThreadId forker);
  // Nobody will join the thread, which has ended.
  void abandon(ThreadId ended) { state(ended) = Tracked(); }
  // Before the end of the process.
  void finish();

  // `sp` is the caller's stack pointer, in both.
  void call(ThreadId id, SiteId site, Address sp);
  void returned(ThreadId id, Address sp);
  void loop(ThreadId id, SiteId site) { tell(&Detector::passes, state(id), site); }

  void access(ThreadId id, const Access& access);
  void fence(ThreadId id) { tell(&Detector::fence, state(id)); }
  // The thread sleeps or yields.
  void pauses(ThreadId id);
  // For another thread or for input.
  void waits(ThreadId id) { tell(&Detector::waits, state(id)); }

  // A plain access that this has seen need not be passed to `access`. Null if a detector needs every one.
  [[nodiscard]] const RepeatFilter* repeats() const { return repeats_.get(); }
  // Given an access that it has seen: the bytes around of which the same holds, until Host::repeats_lapse.
  Stretch repeats_around(ThreadId id, Address address, bool writes) {
    return stretches_.around(*repeats_, state(id).epoch, address, writes);
  }
  // Those that nobody has joined.
  [[nodiscard]] std::vector<ThreadId> threads() const;
  // The reference lasts as long as the analysis.
  [[nodiscard]] const ThreadState& thread(ThreadId id) const { return *threads_[number_of(id)]; }

  // Every call but a join. `result` is as in for_each_event_after.
  void before_sync(ThreadId id, SiteId site, const SyncCall& call, Nature nature = Nature::plain);
  void initialises(ThreadId id, SiteId site, Address lock);
  void after_sync(ThreadId id, SiteId site, const SyncCall& call, int result);
  // Synchronisation by other means, such as a pipe. Any address that nothing else uses can name it.
  void send(ThreadId id, Address channel);
  void receive(ThreadId id, Address channel);
  // For the listener alone.
  void send_abroad(ThreadId id, Address channel);

  void allocated(ThreadId id, Address start, std::size_t size);
  void freeing(ThreadId id, SiteId site, Address start);
  void resized(Address start, std::size_t size);
  void forget(Address start, std::size_t size);
  void mark_benign(ThreadId id, Address start, std::size_t size);

  [[nodiscard]] const CallStacks& call_stacks() const { return call_stacks_; }
  [[nodiscard]] const LockSets& lock_sets() const { return lock_sets_; }
  // The call that the thread is in, if it was made with the stack pointer at most `room` above `sp`.
  [[nodiscard]] SiteId caller_near(ThreadId id, Address sp, std::size_t room) const;
  // The latest that covered the address, freed or not. This looks at every block.
  [[nodiscard]] std::optional<Block> block_at(Address address) const;

 private:
  struct Frame {
    Address sp;
    SiteId site;
    CallStacks::Id outer;
  };
  struct Tracked : ThreadState {
    std::vector<Frame> frames;
    SpinWatch::Trail trail;
    StoreWatch::Trail stores;
    std::optional<Hold> own_lock;             // for which it waits
    Address updating = 0;                     // what its last access has read in order to change it
    Address barrier = 0;                      // at which it waits for others to arrive
    std::vector<Address> written_under_lock;  // since it last took a lock while holding none
  };
  struct SyncObject {
    ByteMask bytes;
    bool by_update;
    Past past;
  };
  // Whether an edge also holds in other runs.
  enum class Edge : std::uint8_t { chance, forced, forced_only };

  Tracked& state(ThreadId id) { return *threads_[number_of(id)]; }
  template <typename LoggedEvent, typename... Arguments>
  void tell(LoggedEvent event, const Arguments&... arguments) {
    for (const auto& detector : detectors_) ((*detector).*event)(arguments...);
  }
  void echo(const Deed& deed) {
    if (listener_ != nullptr) listener_->hear(deed);
  }
  void tell_detectors(ThreadState& thread, const Access& access) {
    ++thread.accesses;
    tell(&Detector::access, thread, access);
  }
  void tick(ThreadState& thread) {
    thread.tick();
    host_.repeats_lapse();
  }
  void access_under_lock(Tracked& thread, const Access& access);
  void wake(Tracked& thread, SiteId site, const SyncCall& call);
  void signal(Tracked& thread, Address condition);
  void atomic_access(Tracked& thread, const Access& access);
  void release(ThreadState& thread, Address address, std::size_t size, Edge edge, bool by_update = false);
  void acquire(ThreadState& thread, Address address, std::size_t size, Edge edge);
  void want(ThreadState& thread, const Hold& hold);
  void lock(Tracked& thread, const Hold& hold);
  void unlock(ThreadState& thread, SiteId site, Address lock);
  void name_held_locks(ThreadState& thread);
  void forget_repeats(Address start, std::size_t size);
  void open_barrier(Address barrier);
  void add_block(Block block);

  Host& host_;
  Listener* listener_;
  SpinWatch spins_;
  StoreWatch stores_;
  BenignBytes benign_;
  CallStacks call_stacks_;
  LockSets lock_sets_;
  std::vector<std::unique_ptr<Detector>> detectors_;
  std::unique_ptr<RepeatFilter> repeats_;
  Stretches stretches_;
  std::vector<std::unique_ptr<Tracked>> threads_;  // by number
  Shadow<std::vector<SyncObject>> objects_;
  std::unique_ptr<LastTakes> takes_ = std::make_unique<LastTakes>();
  std::unique_ptr<LastTakes> inherited_;
  FlatMap<Block> blocks_;  // by start
  std::uint64_t blocks_made_ = 0;
};

}  // namespace retread::analysis
