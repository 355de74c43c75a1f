// Turns the events of one serial run into facts about sites: who shares memory with whom, PSets, LifeTx
// cutpoints and look-ahead. It knows nothing of processes or probes, so a test can type a trace for it.
#pragma once

#include <memory>
#include <vector>

#include "constraints/learning/shadow_memory.h"
#include "constraints/learning/site_sets.h"
#include "constraints/lifetx/conflict_graph.h"
#include "constraints/lifetx/look_ahead.h"
#include "constraints/lifetx/segments.h"
#include "runtime/vector_clock.h"

namespace retread {

class Learner {
 public:
  SiteTable& sites() { return sites_; }
  [[nodiscard]] const Segments& segments(ThreadId thread) const { return state(thread).segments; }
  void add_static_data(Address begin, Address end) { look_ahead_.add_static_data(begin, end); }

  // `parent` is ThreadId::none for the main thread.
  void thread_started(ThreadId parent, ThreadId child);
  void thread_ended(ThreadId thread);
  void joined(ThreadId thread, ThreadId ended);

  void access(ThreadId thread, SiteId site, Address address, std::size_t size, AccessKind kind);
  void allocated(Address block, std::size_t size) { shadow_.reset(block, size); }

  // An access to a synchronisation object that also orders the thread after, or before, its other users.
  void acquire(ThreadId thread, SiteId site, Address object, AccessKind kind = AccessKind::write);
  void release(ThreadId thread, SiteId site, Address object, AccessKind kind = AccessKind::write);
  // The thread is about to wait for another thread or for input, which ends its LifeTx.
  void waits(ThreadId thread) { begin_lifetx(thread, ++now_); }
  // The wait is over, and the thread is ordered after all that released the object.
  void woken(ThreadId thread, Address object);
  void sleeps(ThreadId thread);
  // Many events are about to pass unreported.
  void skip_ahead() { now_ += LookAhead::reach; }

  void call(ThreadId thread, SiteId site, Address sp);
  void returned(ThreadId thread, Address sp) { state(thread).segments.returned(sp); }
  void loop(ThreadId thread, SiteId site);

  // Completes the site table. The run may go on afterwards.
  void conclude() { look_ahead_.conclude(sites_); }

 private:
  struct ThreadState {
    VectorClock by_family;  // through creation and join
    VectorClock by_any;     // through all synchronisation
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
  void begin_lifetx(ThreadId thread, Time start);
  void arrive(ThreadId thread, SiteId site);
  void touch(ShadowWord& word, const PastAccess& access, AccessKind kind, Past& past);
  void conflict(ShadowWord& word, const PastAccess& earlier, const PastAccess& access, bool both_write);
  void order(const PastAccess& earlier, const PastAccess& access);
  void add_source(SiteId site, SiteId source);

  Time now_ = 0;
  SiteTable sites_;
  ShadowMemory shadow_;
  SiteSets visitors_;
  ConflictGraph graph_;
  LookAhead look_ahead_;
  std::vector<std::unique_ptr<ThreadState>> threads_;
  FlatMap<VectorClock> released_;  // by synchronisation object
};

}  // namespace retread
