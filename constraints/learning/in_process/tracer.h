// Sends the events of a run on the words that threads share, with the calls that they happened in.
//
// That a word is shared shows only when the second thread comes, so events wait in a buffer, and are sifted
// half a buffer later. Calls travel as events of their own, and only those are sent that lead to an event
// which is.
//
// Events on memory that processes share go to the relay as well, and so do those that put threads in order.
#pragma once

#include "constraints/in_process/messages.h"
#include "constraints/learning/in_process/batch.h"
#include "constraints/learning/in_process/learner.h"
#include "runtime/process_channels.h"
#include "runtime/session.h"
#include "runtime/thread.h"

namespace retread {

// What the learner keeps for each thread.
struct Pupil {
  ThreadId id;  // the runtime numbers threads afresh after a fork, but a child goes on from its parent's past
  std::uint64_t steps = 0;

  static Pupil& of(const Thread& thread) { return *static_cast<Pupil*>(thread.observer_state); }
};

class Tracer {
 public:
  Tracer(Learner& learner, Session& session, ProcessChannels& channels)
      : learner_(learner), channels_(channels), mailbox_(session.mailbox), relay_(session.relay) {}

  // After the learner has seen it. With a `size` the event is about that memory, and else about none.
  void add(Event event, std::size_t size);
  // A `wake` or `woken` on one of the ProcessChannels, unless that is zero.
  void add_abroad(EventType type, ThreadId thread, Address channel);
  void allocated(ThreadId thread, Address block, std::size_t size);
  [[nodiscard]] std::uint64_t count() const { return count_; }
  // Until then there is nothing to share.
  void begin() { has_begun_ = true; }
  void forked(ThreadId survivor);
  void flush();

 private:
  enum CellState : std::uint8_t { cell_shared = 1, cell_begins_access = 2 };

  struct Block {
    Address begin = 0;
    Address end = 0;
  };
  struct Track {
    Time last_call = 0;  // that is in the buffer
    Time last_relayed_call = 0;
    std::array<Block, 4> allocations{};
    std::size_t allocation_count = 0;
    // As of the sifted events: the calls that it is in, and how many of them have been sent.
    std::vector<SiteId> calls;
    std::size_t calls_sent = 0;
  };

  Track& track_of(ThreadId thread);
  // Those since `last`. Returns the depth.
  template <typename Sink>
  std::uint8_t add_calls(ThreadId thread, Time& last, const Sink& sink);
  void relay(Event event, std::size_t size);
  [[nodiscard]] bool is_fresh(const Event& event, const ShadowWord& word, Address at);
  void sift(std::size_t count, bool sends);

  Learner& learner_;
  ProcessChannels& channels_;
  Mailbox& mailbox_;
  Relay& relay_;
  bool has_begun_ = false;
  std::uint64_t count_ = 0;  // of the calls of `add`
  std::vector<Event> events_;
  std::vector<std::uint8_t> cells_ = std::vector<std::uint8_t>(1, cell_shared | cell_begins_access);
  std::vector<Track> tracks_;  // by thread
  std::uint32_t sites_named_ = 1;
};

}  // namespace retread
