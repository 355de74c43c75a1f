#include "constraints/learning/in_process/tracer.h"

#include "replayer/in_process/turns.h"
#include "runtime/areas.h"
#include "runtime/probes/module.h"

namespace retread {
namespace {

constexpr std::size_t buffered_events = std::size_t{1} << 20U;
// A child needs its parent's last events, to learn which locks the other threads were using.
constexpr std::size_t inherited_events = std::size_t{1} << 14U;
constexpr std::size_t longest_traced_access = 256;

// Nothing will begin in memory that has been freed, and seldom in the middle of a long range's pointers.
bool may_matter(const Event& event, Address word) {
  return event.type != EventType::free &&
         (word - event.address / word_size * word_size < 16 || word % sizeof(Address) == 0);
}

}  // namespace

Tracer::Track& Tracer::track_of(ThreadId thread) {
  if (tracks_.size() <= number_of(thread)) tracks_.resize(number_of(thread) + 1);
  return tracks_[number_of(thread)];
}

void Tracer::allocated(ThreadId thread, Address block, std::size_t size) {
  Track& track = track_of(thread);
  track.allocations[track.allocation_count++ % track.allocations.size()] = {block, block + size};
}

template <typename Sink>
std::uint8_t Tracer::add_calls(ThreadId thread, Time& last, const Sink& sink) {
  std::uint8_t depth = 0;
  for (const Segment& segment : learner_.segments(thread).all()) {
    if (segment.is_loop || depth == UINT8_MAX) continue;
    if (segment.entered > last) {
      sink(Event{.type = EventType::call, .depth = depth, .thread = thread, .site = segment.site});
      last = segment.entered;
    }
    ++depth;
  }
  return depth;
}

void Tracer::relay(Event event, std::size_t size) {
  const bool orders = event.type >= EventType::wake && event.type <= EventType::join;
  const Address name = event.type >= EventType::create ? 0 : areas::common_name(event.address);
  if (name == 0 && !orders) return;
  add_abroad(EventType::woken, event.thread, channels_.at_start());
  const auto send = [this](const Event& one) {
    const RelayedEvent item{static_cast<std::uint32_t>(runtime.process.link.process), one,
                            learner_.sites()[one.site].name};
    relay_.add({pointer_to<const char>(address_of(&item)), sizeof item}, mailbox_);
  };
  event.depth = add_calls(event.thread, track_of(event.thread).last_relayed_call, send);
  event.value = areas::common_name(event.value);
  if (name != 0) event.address = name;
  if (size == 0) return send(event);
  // The cell counts the words of the access.
  event.cell = 1;
  for (Address at = name / word_size * word_size; at < name + std::min(size, longest_traced_access);
       at += word_size, ++event.cell) {
    if (event.cell == 1 || may_matter(event, at)) send(event);
    event.flags |= event_continues;
  }
}

void Tracer::add_abroad(EventType type, ThreadId thread, Address channel) {
  if (channel != 0 && relay_.is_open())
    relay({.type = type, .flags = event_keyless, .thread = thread, .address = channel}, 0);
}

void Tracer::flush() {
  sift(events_.size(), true);
  relay_.flush(mailbox_);
}

bool Tracer::is_fresh(const Event& event, const ShadowWord& word, Address at) {
  return word.sharing == 0 &&
         std::ranges::any_of(track_of(event.thread).allocations,
                             [at](const Block& block) { return at >= block.begin && at < block.end; });
}

void Tracer::add(Event event, std::size_t size) {
  if (const Pupil& pupil = Pupil::of(*current_thread); pupil.id == event.thread)
    event.work = static_cast<std::uint32_t>(pupil.steps / 1000);
  if (relay_.is_open()) relay(event, size);
  if (!has_begun_) return;
  ++count_;
  if (events_.size() >= buffered_events) sift(buffered_events / 2, true);
  if (runtime.session->activity == Activity::replay && current_thread->id == event.thread)
    event.logged = static_cast<std::uint32_t>(retread::track_of(*current_thread).events_done);
  event.depth = add_calls(event.thread, track_of(event.thread).last_call,
                          [this](const Event& call) { events_.push_back(call); });
  if (size == 0) return events_.push_back(event);
  if (module_at(event.address) != nullptr) event.flags |= event_static;
  const Address first = event.address / word_size * word_size;
  for (Address at = first; at < event.address + std::min(size, longest_traced_access); at += word_size) {
    ShadowWord* word = learner_.shadow().make(at);
    if (word == nullptr) return;
    if (word->cell == 0) {
      word->cell = static_cast<std::uint32_t>(cells_.size());
      cells_.push_back(0);
    }
    word->freed = word->freed || event.type == EventType::free;
    cells_[word->cell] |= (word->sharing != 0 ? cell_shared : 0) | (at == first ? cell_begins_access : 0);
    if ((cells_[word->cell] & cell_begins_access) == 0 && !may_matter(event, at)) continue;
    Event& added = events_.emplace_back(event);
    added.cell = word->cell;
    added.flags |= (at != first ? event_continues : 0) | (is_fresh(event, *word, at) ? event_fresh : 0);
  }
}

void Tracer::forked(ThreadId survivor) {
  sift(events_.size() - std::min(events_.size(), inherited_events), false);
  for (Track& track : tracks_) track.calls_sent = track.last_relayed_call = 0;
  sites_named_ = 1;
  add({.type = EventType::forked, .flags = event_in_call | event_keyless, .thread = survivor}, 0);
}

void Tracer::sift(std::size_t count, bool sends) {
  Batch<SiteName> names(mailbox_);
  for (; sends && sites_named_ < learner_.sites().size(); ++sites_named_)
    names.add({.id = SiteId{sites_named_}, .site = learner_.sites()[SiteId{sites_named_}].name});
  names.flush();

  Batch<TracedEvent> batch(mailbox_);
  bool instruction_sent = false;
  for (Event& event : std::span(events_).first(count)) {
    Track& track = track_of(event.thread);
    if (event.type == EventType::call) {
      track.calls.resize(event.depth);
      track.calls.push_back(event.site);
      track.calls_sent = std::min<std::size_t>(track.calls_sent, event.depth);
      continue;
    }
    instruction_sent = instruction_sent && (event.flags & event_continues) != 0;
    if (!sends || cells_[event.cell] != (cell_shared | cell_begins_access)) continue;
    for (; track.calls_sent < event.depth; ++track.calls_sent) {
      batch.add({.event = {.type = EventType::call,
                           .depth = static_cast<std::uint8_t>(track.calls_sent),
                           .thread = event.thread,
                           .site = track.calls[track.calls_sent]}});
    }
    if (!std::exchange(instruction_sent, true)) event.flags &= ~event_continues;
    batch.add({.process = static_cast<std::uint32_t>(runtime.process.link.process), .event = event});
  }
  batch.flush();
  events_.erase(events_.begin(), events_.begin() + static_cast<std::ptrdiff_t>(count));
}

}  // namespace retread
