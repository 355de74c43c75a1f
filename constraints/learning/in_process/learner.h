// Turns the events of one serial run into facts about sites: who shares memory with whom, PSets and LifeTx
// cutpoints. It knows nothing of processes or probes, so a test can type a trace for it.
#pragma once

#include <memory>
#include <vector>

#include "constraints/learning/in_process/segments.h"
#include "constraints/learning/in_process/site_sets.h"
#include "events/conflict_graph.h"
#include "events/happens_before.h"
#include "events/shadow.h"

namespace retread {

struct PastAccess {
  ThreadId thread = ThreadId::none;
  SiteId site = SiteId::unknown;
  Time time = 0;
};

struct ShadowWord {
  PastAccess writer;
  std::vector<PastAccess> readers;  // each thread's last read since the write, oldest first
  std::uint32_t visitors = 0;       // a set in SiteSets
  Traits sharing = 0;               // trait_shared and trait_racy
  std::uint32_t cell = 0;           // the Tracer's
  bool synchronises = false;        // it stands for a lock, a condition variable or the like
  bool freed = false;

  [[nodiscard]] bool written() const { return writer.thread != ThreadId::none; }
};

using ShadowMemory = Shadow<ShadowWord, word_size, 128>;

class Learner {
 public:
  SiteTable& sites() { return sites_; }
  [[nodiscard]] const Segments& segments(ThreadId thread) const { return state(thread).segments; }
  ShadowMemory& shadow() { return shadow_; }

  // `parent` is ThreadId::none for the main thread.
  void thread_started(ThreadId parent, ThreadId child);
  void thread_ended(ThreadId thread);
  void joined(ThreadId thread, ThreadId ended);

  void access(ThreadId thread, SiteId site, Address address, std::size_t size, AccessKind kind);
  void allocated(Address block, std::size_t size) { shadow_.forget(block, size); }

  // An access to a synchronisation object that also orders the thread after, or before, its other users.
  void acquire(ThreadId thread, SiteId site, Address object, AccessKind kind = AccessKind::write);
  void release(ThreadId thread, SiteId site, Address object, AccessKind kind = AccessKind::write);
  // The thread is about to wait for another thread or for input, which ends its LifeTx.
  void waits(ThreadId thread) { graph_.begin(thread, ++now_); }
  // The wait is over, and the thread is ordered after all that released the object.
  void woken(ThreadId thread, Address object);
  void sleeps(ThreadId thread);
  void call(ThreadId thread, SiteId site, Address sp);
  void returned(ThreadId thread, Address sp) { state(thread).segments.returned(sp); }
  void loop(ThreadId thread, SiteId site);

 private:
  struct ThreadState {
    Segments segments;
    Segments at_last_sleep;
    Time ended = 0;
  };
  // What came before one access, over all its words.
  struct Past {
    bool any = false;
    bool remote = false;
  };

  [[nodiscard]] ThreadState& state(ThreadId thread) const { return *threads_[number_of(thread)]; }
  void arrive(ThreadId thread, SiteId site);
  void touch(ShadowWord& word, const PastAccess& access, AccessKind kind, Past& past);
  void conflict(ShadowWord& word, const PastAccess& earlier, const PastAccess& access);
  void order(const PastAccess& earlier, const PastAccess& access);
  void add_source(SiteId site, SiteId source);

  Time now_ = 0;
  SiteTable sites_;
  ShadowMemory shadow_{std::size_t{256} << 10U};
  SiteSets visitors_;
  ConflictGraph<> graph_;
  std::vector<std::unique_ptr<ThreadState>> threads_;
  HappensBefore by_family_;  // through creation and join
  HappensBefore by_any_;     // through all synchronisation
};

}  // namespace retread
