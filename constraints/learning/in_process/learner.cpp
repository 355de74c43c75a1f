#include "constraints/learning/in_process/learner.h"

#include "events/predecessors.h"

namespace retread {
namespace {

// A site that has followed more accesses than this waits for nothing in particular.
constexpr std::size_t most_sources = 8;

std::uint64_t line_bit(Address address) {
  return std::uint64_t{1} << (address / 64 * 0x9e37'79b9'7f4a'7c15 >> 58U);
}

}  // namespace

void Learner::thread_started(ThreadId parent, ThreadId child) {
  if (threads_.size() <= number_of(child)) threads_.resize(number_of(child) + 1);
  threads_[number_of(child)] = std::make_unique<ThreadState>();
  const Time created = ++now_;
  graph_.begin(child, ++now_);
  if (parent == ThreadId::none) return;
  for (HappensBefore* clocks : {&by_family_, &by_any_})
    clocks->add(EventType::create, parent, number_of(child), created);
  // What the parent prepared is the child's to use at once.
  graph_.begin(parent, now_);
  graph_.add_edge(parent, created, child);
}

void Learner::thread_ended(ThreadId thread) {
  state(thread).ended = ++now_;
  graph_.end_thread(thread);
}

void Learner::joined(ThreadId thread, ThreadId ended) {
  ThreadState& gone = state(ended);
  ++now_;
  for (HappensBefore* clocks : {&by_family_, &by_any_}) {
    clocks->add(EventType::join, thread, number_of(ended), now_);
    clocks->forget(ended);
  }
  order({ended, SiteId::unknown, gone.ended}, {thread, SiteId::unknown, now_});
  gone = {};
}

void Learner::arrive(ThreadId thread, SiteId site) {
  ++now_;
  ++sites_[site].events;
  if (site != SiteId::unknown && sites_[site].has(trait_cutpoint)) graph_.begin(thread, now_);
}

void Learner::call(ThreadId thread, SiteId site, Address sp) {
  arrive(thread, site);
  state(thread).segments.call(site, sp, now_);
}

void Learner::loop(ThreadId thread, SiteId site) {
  arrive(thread, site);
  state(thread).segments.iterate(site, now_, sites_);
}

void Learner::sleeps(ThreadId thread) { state(thread).at_last_sleep = state(thread).segments; }

void Learner::woken(ThreadId thread, Address object) {
  by_any_.add(EventType::woken, thread, object, now_);
  const ShadowWord* word = shadow_.make(object);
  if (word != nullptr && word->written() && word->writer.thread != thread) {
    order(word->writer, {thread, SiteId::unknown, ++now_});
  }
}

void Learner::acquire(ThreadId thread, SiteId site, Address object, AccessKind kind) {
  by_any_.add(EventType::woken, thread, object, now_);
  access(thread, site, object, word_size, kind);
}

void Learner::release(ThreadId thread, SiteId site, Address object, AccessKind kind) {
  if (ShadowWord* word = shadow_.make(object)) word->synchronises = true;
  access(thread, site, object, word_size, kind);
  by_any_.add(EventType::wake, thread, object, now_);
}

void Learner::access(ThreadId thread, SiteId site, Address address, std::size_t size, AccessKind kind) {
  arrive(thread, site);
  size = std::min(size, longest_tracked_access);
  Past past;
  for (Address at = address / word_size * word_size; at < address + size; at += word_size) {
    if (ShadowWord* word = shadow_.make(at)) touch(*word, {thread, site, now_}, kind, past);
  }
  const bool writes = kind == AccessKind::write;
  SiteRecord& record = sites_[site];
  record.traits |= writes ? trait_writes : trait_reads;
  if (!past.any) record.traits |= trait_first;
  if (!past.remote) record.traits |= trait_leads;
  record.size = std::max(record.size, static_cast<std::uint32_t>(size));
  if (record.first_address == 0) record.first_address = address;
  record.lines |= line_bit(address);
}

void Learner::touch(ShadowWord& word, const PastAccess& access, AccessKind kind, Past& past) {
  const bool writes = kind == AccessKind::write;
  const auto follow = [&](const PastAccess& earlier) {
    const bool remote = earlier.thread != access.thread;
    past.any = true;
    past.remote |= remote;
    if (remote || !writes) add_source(access.site, earlier.site);
    if (remote) conflict(word, earlier, access);
  };
  if (word.written()) follow(word.writer);
  if (writes) std::ranges::for_each(word.readers, follow);
  for_each_predecessor<PastAccess>(word.written() ? &word.writer : nullptr, word.readers, access.thread, kind,
                                   [&](const PastAccess& earlier) {
                                     if (earlier.site != SiteId::unknown)
                                       add_once(sites_[access.site].predecessors, earlier.site);
                                   });

  sites_[access.site].traits |= word.sharing;
  if ((word.sharing & trait_racy) == 0 && access.site != SiteId::unknown) {
    word.visitors = visitors_.with(word.visitors, access.site);
  }
  if (writes) {
    word.writer = access;
    word.readers.clear();
  } else {
    std::erase_if(word.readers, [&](const PastAccess& read) { return read.thread == access.thread; });
    word.readers.push_back(access);
  }
}

void Learner::add_source(SiteId site, SiteId source) {
  SiteRecord& record = sites_[site];
  if (record.has(trait_first) || source == SiteId::unknown) return;
  add_once(record.sources, source);
  if (record.sources.size() > most_sources) record.traits |= trait_first | trait_leads;
}

void Learner::conflict(ShadowWord& word, const PastAccess& earlier, const PastAccess& access) {
  order(earlier, access);
  if (by_family_.orders(earlier.thread, earlier.time, access.thread)) return;
  // Nothing orders two signals or two posts, and nothing needs to.
  const bool racy = !by_any_.orders(earlier.thread, earlier.time, access.thread) && !word.synchronises;
  const Traits sharing = racy ? trait_shared | trait_racy : trait_shared;
  sites_[earlier.site].traits |= sharing;
  if ((word.sharing & sharing) == sharing) return;
  word.sharing |= sharing;
  visitors_.for_each(word.visitors, [&](SiteId visitor) { sites_[visitor].traits |= sharing; });
}

void Learner::order(const PastAccess& earlier, const PastAccess& access) {
  if (const auto* path = graph_.cycle(earlier.thread, earlier.time, access.thread)) {
    const ThreadState& self = state(access.thread);
    const std::optional<Segment> segment = self.segments.outermost_since(path->leaves, access.site, sites_);
    sites_[segment ? segment->site : access.site].traits |= trait_cutpoint;
    // If the others came in while this thread slept, it need not keep them out during that sleep in future.
    if (const std::optional<Segment> sleep = self.at_last_sleep.outermost_call_since(path->leaves)) {
      sites_[sleep->site].traits |= trait_cutpoint;
    }
    graph_.begin(access.thread, segment ? segment->entered : access.time);
  }
  graph_.add_edge(earlier.thread, earlier.time, access.thread);
}

}  // namespace retread
