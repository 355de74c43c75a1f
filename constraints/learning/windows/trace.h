// The shared events of one process, or of all in the memory that they share, with what all of learning asks
// about them: which lie in one LifeTx, which locks they hold, and which depend on which.
//
// A LifeTx ends where its thread waits, and where a loop around it begins its next round, so that a worker's
// requests are LifeTxes of their own. An event stays *open* for as long as the thread is in its LifeTx.
#pragma once

#include <functional>
#include <map>
#include <unordered_map>
#include <vector>

#include "constraints/in_process/messages.h"
#include "constraints/learning/windows/code.h"

namespace retread {

// Numbers the sites of all the runs that are learned from together.
class SiteIndex {
 public:
  SiteId id_of(const Site& site) {
    const auto [entry, is_new] = ids_.try_emplace(site, static_cast<SiteId>(sites_.size()));
    if (is_new) sites_.push_back(site);
    return entry->second;
  }
  [[nodiscard]] const Site& operator[](SiteId site) const { return sites_[number_of(site)]; }
  [[nodiscard]] bool contains(const Site& site) const { return ids_.contains(site); }

 private:
  std::vector<Site> sites_ = std::vector<Site>(1);
  std::map<Site, SiteId> ids_;
};

// An event's index in its trace, from 1. Zero is none.
using At = std::uint32_t;
using FrameId = std::uint32_t;

struct Step {
  EventType type = EventType::read;
  std::uint8_t flags = 0;
  // It is part of a read and a write of one word, with nothing in between or within one critical section.
  bool changes = false;
  ThreadId thread = ThreadId::none;
  SiteId site = SiteId::unknown;
  FrameId frame = 0;
  std::uint32_t cell = 0;
  std::uint32_t work = 0;
  std::uint32_t logged = 0;

  Address address = 0;
  Address value = 0;

  At previous = 0;          // the thread's latest event that was open when this came
  At next = 0;              // the thread's next event
  At until = UINT32_MAX;    // the first event at which it is no longer open
  At writer = 0;            // the last write to its word
  At source = 0;            // the open read that has found the pointer to its object
  std::uint32_t locks = 0;  // those held before it; see Trace::held

  [[nodiscard]] bool has(std::uint8_t any) const { return (flags & any) != 0; }
  [[nodiscard]] bool is_access() const { return type <= EventType::free; }
  [[nodiscard]] bool is_lock() const { return type == EventType::lock || type == EventType::read_lock; }
  // To use a lock is to read it, and a wake-up conflicts with a wait.
  [[nodiscard]] bool writes() const {
    return cell != 0 && ((is_access() && type != EventType::read) || type == EventType::wake);
  }
  [[nodiscard]] bool reads() const { return cell != 0 && (!writes() || type == EventType::update); }
};

// Two threads used one word, one after the other, and no creation, join or wake-up has put them in that
// order.
struct Conflict {
  At earlier;
  At later;
  // Nor has anything else that the later thread had read by then.
  bool is_by_chance;
};

class Trace {
 public:
  struct Frame {
    FrameId parent = 0;  // zero for a thread's first
    SiteId call = SiteId::unknown;
    std::uint32_t depth = 0;
    std::uint32_t events = 0;  // in it and its callees
  };

  // `events` and `frames` begin with an unused element. The links of the events are made here.
  Trace(std::vector<Step> events, std::vector<Frame> frames, const SiteIndex& sites, Code& code,
        std::uint32_t process, bool is_joint = false);

  // As a recording numbers it.
  [[nodiscard]] std::uint32_t process() const { return process_; }
  // Then its threads have numbers of its own.
  [[nodiscard]] bool is_joint() const { return is_joint_; }
  [[nodiscard]] const Step& operator[](At at) const { return events_[at]; }
  [[nodiscard]] At end() const { return static_cast<At>(events_.size()); }
  [[nodiscard]] const Frame& frame(FrameId frame) const { return frames_[frame]; }
  [[nodiscard]] const std::vector<Conflict>& conflicts() const { return conflicts_; }
  [[nodiscard]] std::span<const At> events_at(SiteId site) const;
  [[nodiscard]] At last_of(ThreadId thread) const { return last_.at(thread); }
  // Of all threads, in thousands of steps.
  [[nodiscard]] std::uint64_t work() const { return work_; }

  [[nodiscard]] FrameId common_frame(FrameId one, FrameId other) const;
  // The frame just inside `frame` that the event is in; zero if it is in `frame` itself.
  [[nodiscard]] FrameId callee_with(At at, FrameId frame) const;
  // The instruction of `frame` at which the event happens: its own site, or a call.
  [[nodiscard]] SiteId anchor_of(At at, FrameId frame) const;
  // Whether a region from one event to a later one is worth making: it ends before the thread has done much
  // else.
  [[nodiscard]] bool is_brief(At first, At last) const;

  // The events around this one in its LifeTx, in order, as many as a window can span.
  [[nodiscard]] std::vector<At> lifetx_of(At at) const;
  // The events that took the locks which are held at this one, innermost first.
  [[nodiscard]] std::vector<At> held(At at) const;
  // Whether some lock keeps the two stretches apart, being held through both.
  [[nodiscard]] bool excludes(At first, At last, At other_first, At other_last) const;
  // Whether nothing at all makes two conflicting events take turns.
  [[nodiscard]] bool race(At one, At other) const;

 private:
  struct HeldLock {
    At lock = 0;
    std::uint32_t outer = 0;
  };
  class Linker;

  void find_conflicts();

  std::vector<Step> events_;
  std::vector<Frame> frames_;
  std::vector<HeldLock> locks_ = std::vector<HeldLock>(1);
  std::vector<Conflict> conflicts_;
  std::unordered_map<SiteId, std::vector<At>> by_site_;
  std::map<ThreadId, At> last_;
  std::uint64_t work_ = 0;
  std::uint32_t process_;
  bool is_joint_;
};

// Makes a Trace from what the learner of one process sends.
class TraceBuilder {
 public:
  TraceBuilder(SiteIndex& sites, Code& code) : sites_(sites), code_(code) {}

  void add(const SiteName& name);
  void add(const Event& event, std::uint32_t process = 0);
  void name_as_indexed(SiteId site) { ids_[site] = site; }
  void leave_out(const std::function<bool(const Step&)>& is_unwanted);
  Trace finish(bool is_joint = false) && {
    return {std::move(events_), std::move(frames_), sites_, code_, process_, is_joint};
  }

 private:
  struct Stack {
    std::vector<FrameId> frames;
    std::size_t unchanged = 0;  // how many of them the thread's last event was in too
  };

  void place_in_call(Step& step, const Event& event, const Stack& stack);

  SiteIndex& sites_;
  Code& code_;
  std::uint32_t process_ = 0;
  std::unordered_map<SiteId, SiteId> ids_;  // from the learner's to the index's
  std::unordered_map<SiteId, std::optional<Site>> outward_calls_;
  std::unordered_map<ThreadId, Stack> stacks_;
  std::unordered_map<Address, std::uint32_t> conditions_;  // their cells
  std::vector<Step> events_ = std::vector<Step>(1);
  std::vector<Trace::Frame> frames_ = std::vector<Trace::Frame>(1);
};

}  // namespace retread
