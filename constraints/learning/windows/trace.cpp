#include "constraints/learning/windows/trace.h"

#include <algorithm>
#include <memory>
#include <ranges>

#include "events/happens_before.h"

namespace retread {
namespace {

// In events of one thread: how far a window reaches to either side of an access.
constexpr std::size_t reach = 64;
constexpr std::uint32_t longest_call = 8 * reach;
constexpr Address largest_object = 64 << 10;
constexpr std::size_t most_readers = 16;

}  // namespace

// Goes through the events of one thread.
class Trace::Linker {
 public:
  using Memo = std::map<std::array<SiteId, 3>, bool>;

  Linker(Trace& trace, const SiteIndex& sites, Code& code, Memo& memo)
      : trace_(trace), events_(trace.events_), sites_(sites), code_(code), memo_(memo) {}

  void add(At at) {
    Step& step = events_[at];
    if (last_ != 0) {
      events_[last_].next = at;
      close_before(at);
    }
    step.previous = std::exchange(open_, at);
    step.locks = locks_;
    last_ = at;
    if (step.is_lock()) take(at);
    if (step.type == EventType::unlock) release(step.cell);
    if (step.cell != 0) look_back(step);
  }

 private:
  bool leads(SiteId anchor, SiteId from, SiteId to) {
    const auto [known, is_new] = memo_.try_emplace({anchor, from, to});
    if (is_new) known->second = code_.leads(sites_[anchor], sites_[from], sites_[to]);
    return known->second;
  }

  void close_before(At at) {
    const bool has_waited = events_[last_].type == EventType::wait;
    if (!has_waited && events_[at].has(event_continues)) return;
    const FrameId frame = trace_.common_frame(events_[last_].frame, events_[at].frame);
    const SiteId from = trace_.anchor_of(last_, frame);
    const SiteId to = trace_.anchor_of(at, frame);
    const auto is_over = [&](At open) {
      return trace_.common_frame(events_[open].frame, frame) == frame &&
             !leads(trace_.anchor_of(open, frame), from, to);
    };
    for (; open_ != 0 && (has_waited || is_over(open_)); open_ = events_[open_].previous)
      events_[open_].until = at;
  }

  void take(At lock) {
    trace_.locks_.push_back({lock, locks_});
    locks_ = static_cast<std::uint32_t>(trace_.locks_.size() - 1);
  }

  void release(std::uint32_t cell) {
    std::vector<At> inner;
    std::uint32_t node = locks_;
    for (; node != 0 && events_[trace_.locks_[node].lock].cell != cell; node = trace_.locks_[node].outer)
      inner.push_back(trace_.locks_[node].lock);
    if (node == 0) return;
    locks_ = trace_.locks_[node].outer;
    for (const At lock : std::views::reverse(inner)) take(lock);
  }

  void look_back(Step& step) {
    step.changes = step.type == EventType::update;
    Address nearest = largest_object;
    bool seeks_read = step.type == EventType::write;
    At open = step.previous;
    for (std::size_t count = 0; open != 0 && count < reach; ++count, open = events_[open].previous) {
      Step& earlier = events_[open];
      if (earlier.value != 0 && step.address - earlier.value < nearest) {
        nearest = step.address - earlier.value;
        step.source = open;
      }
      if (earlier.cell != step.cell || !std::exchange(seeks_read, false)) continue;
      if (earlier.type == EventType::read && earlier.locks == step.locks && (step.locks != 0 || count == 0))
        earlier.changes = step.changes = true;
    }
  }

  Trace& trace_;
  std::vector<Step>& events_;
  const SiteIndex& sites_;
  Code& code_;
  Memo& memo_;
  At last_ = 0;
  At open_ = 0;
  std::uint32_t locks_ = 0;
};

Trace::Trace(std::vector<Step> events, std::vector<Frame> frames, const SiteIndex& sites, Code& code,
             std::uint32_t process, bool is_joint)
    : events_(std::move(events)), frames_(std::move(frames)), process_(process), is_joint_(is_joint) {
  Linker::Memo memo;
  std::map<ThreadId, Linker> linkers;
  for (At at = 1; at < end(); ++at) {
    Step& step = events_[at];
    At& last = last_[step.thread];
    step.work = std::max(step.work, events_[last].work);
    work_ += last == 0 ? 0 : step.work - events_[last].work;
    last = at;
    linkers.try_emplace(step.thread, *this, sites, code, memo).first->second.add(at);
    by_site_[step.site].push_back(at);
    ++frames_[step.frame].events;
  }
  for (auto frame = frames_.rbegin(); frame + 1 != frames_.rend(); ++frame)
    frames_[frame->parent].events += frame->events;
  find_conflicts();
}

void Trace::find_conflicts() {
  using Clock = std::shared_ptr<const VectorClock>;
  struct Word {
    At writer = 0;
    Clock writers_clock;
    std::vector<At> readers;
  };
  struct Knowledge {
    Clock read = std::make_shared<const VectorClock>();
  };
  HappensBefore told;  // by creation, join and wake-ups
  // And by all that a thread has read. Many words share one such clock.
  std::unordered_map<ThreadId, Knowledge> threads;
  std::unordered_map<Address, Knowledge> wakers;
  std::unordered_map<std::uint32_t, Word> words;
  const auto learn = [](Clock& ours, const VectorClock& theirs, ThreadId thread, At at) {
    auto sum = std::make_shared<VectorClock>(*ours);
    thread == ThreadId::none ? sum->join(theirs) : sum->learn_from(theirs, thread, at);
    ours = std::move(sum);
  };

  for (At at = 1; at < end(); ++at) {
    Step& step = events_[at];
    Knowledge& self = threads[step.thread];
    const auto other = static_cast<ThreadId>(step.address);
    told.add(step.type, step.thread, step.address, at);
    if (step.type == EventType::create) learn(threads[other].read, *self.read, step.thread, at);
    if (step.type == EventType::join) learn(self.read, *threads[other].read, other, at);
    if (step.type == EventType::wake) learn(wakers[step.address].read, *self.read, step.thread, at);
    if (step.type == EventType::woken) learn(self.read, *wakers[step.address].read, ThreadId::none, at);
    if (step.cell == 0) continue;

    Word& word = words[step.cell];
    const auto follow = [&](At earlier) {
      const ThreadId thread = events_[earlier].thread;
      if (earlier != 0 && thread != step.thread && !told.orders(thread, earlier, step.thread))
        conflicts_.push_back({earlier, at, !self.read->covers(thread, earlier)});
    };
    step.writer = word.writer;
    follow(word.writer);
    const ThreadId writer = events_[word.writer].thread;
    if (step.is_access() && step.reads() && word.writer != 0 && writer != step.thread &&
        !self.read->covers(writer, word.writer))
      learn(self.read, *word.writers_clock, writer, word.writer);
    if (step.writes()) {
      std::ranges::for_each(word.readers, follow);
      word = {at, self.read, {}};
      continue;
    }
    std::erase_if(word.readers, [&](At read) {
      return events_[read].thread == step.thread && events_[read].site == step.site;
    });
    if (word.readers.size() == most_readers) word.readers.erase(word.readers.begin());
    word.readers.push_back(at);
  }
}

std::span<const At> Trace::events_at(SiteId site) const {
  const auto found = by_site_.find(site);
  return found == by_site_.end() ? std::span<const At>() : found->second;
}

FrameId Trace::common_frame(FrameId one, FrameId other) const {
  while (one != other) {
    FrameId& deeper = frames_[one].depth >= frames_[other].depth ? one : other;
    if (deeper == 0) return 0;
    deeper = frames_[deeper].parent;
  }
  return one;
}

FrameId Trace::callee_with(At at, FrameId frame) const {
  FrameId callee = 0;
  for (FrameId inner = events_[at].frame; inner != frame && inner != 0; inner = frames_[inner].parent)
    callee = inner;
  return callee;
}

SiteId Trace::anchor_of(At at, FrameId frame) const {
  const FrameId callee = callee_with(at, frame);
  return callee == 0 ? events_[at].site : frames_[callee].call;
}

bool Trace::is_brief(At first, At last) const {
  const FrameId frame = common_frame(events_[first].frame, events_[last].frame);
  return std::ranges::all_of(std::array{first, last}, [&](At at) {
    const FrameId callee = callee_with(at, frame);
    return events_[at].site != SiteId::unknown && (callee == 0 || frames_[callee].events <= longest_call);
  });
}

std::vector<At> Trace::lifetx_of(At at) const {
  std::vector<At> around;
  for (At open = at; open != 0 && around.size() < reach; open = events_[open].previous)
    around.push_back(open);
  std::ranges::reverse(around);
  const std::size_t most = around.size() + reach;
  for (At later = events_[at].next; later != 0 && later < events_[at].until && around.size() < most;
       later = events_[later].next)
    around.push_back(later);
  return around;
}

std::vector<At> Trace::held(At at) const {
  std::vector<At> locks;
  for (std::uint32_t node = events_[at].locks; node != 0; node = locks_[node].outer)
    locks.push_back(locks_[node].lock);
  return locks;
}

bool Trace::excludes(At first, At last, At other_first, At other_last) const {
  for (std::uint32_t ours = events_[last].locks; ours != 0; ours = locks_[ours].outer) {
    const Step& lock = events_[locks_[ours].lock];
    for (std::uint32_t theirs = events_[other_last].locks; locks_[ours].lock < first && theirs != 0;
         theirs = locks_[theirs].outer) {
      const Step& other = events_[locks_[theirs].lock];
      if (locks_[theirs].lock < other_first && other.cell == lock.cell &&
          (lock.type == EventType::lock || other.type == EventType::lock))
        return true;
    }
  }
  return false;
}

bool Trace::race(At one, At other) const {
  // An atomic load or store is a plain instruction, so it shows only by the company that it keeps.
  const auto may_be_atomic = [this](At at) {
    const Step& step = events_[at];
    return step.has(event_atomic) ||
           (step.type <= EventType::write && !step.changes && !step.has(event_lasts));
  };
  const bool are_atomic = (events_[one].has(event_atomic) || events_[other].has(event_atomic)) &&
                          may_be_atomic(one) && may_be_atomic(other);
  return (events_[one].is_access() || events_[other].is_access()) && !are_atomic &&
         !excludes(one, one, other, other);
}

}  // namespace retread
