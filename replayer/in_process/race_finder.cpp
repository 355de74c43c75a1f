#include "replayer/in_process/race_finder.h"

#include <algorithm>

#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/turns.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

struct Segment {
  ThreadId thread;
  std::uint64_t events;
  std::uint64_t begins;
  std::uint64_t ends;
  std::uint64_t steps;
};

struct Access {
  const Probe* probe;  // null for a call to free
  std::uint32_t step;
  std::uint32_t segment : 24;  // zero for none
  std::uint32_t bytes : 8;
};

// What last happened to an aligned group of eight bytes. Groups that collide in the table forget each other.
struct Cell {
  Address group;
  Access write;
  std::array<Access, 2> reads;  // by different threads, the later first
};

struct Conflict {
  Access first;
  Access second;
  bool first_writes;
  bool second_writes;
  std::uint32_t last_first_step;
  std::uint32_t last_second_step;
  std::uint64_t events_done;
};

constexpr unsigned table_bits = 21;
constexpr std::size_t most_segments = (1U << 24U) - 1;
constexpr std::size_t most_reported = 400;

class RaceFinder final : public Observer, public AccessObserver {
 public:
  RaceFinder() : cells_(static_cast<Cell*>(private_memory::map(sizeof(Cell) << table_bits))) {
    RETREAD_CHECK(cells_ != nullptr);
  }

  void forked(Thread& survivor) override {
    survivor.observer_state = nullptr;
    conflicts_.clear();
  }

  void access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) override {
    // A replay gives such a load its recorded value.
    if (probe.kind != ProbeKind::ordered_load) note(thread, &probe, address, size, kind == AccessKind::write);
  }

  void freeing(Thread& thread, const Caller& /*caller*/, Address block, std::size_t size) override {
    constexpr std::size_t overwritten = 16;
    note(thread, nullptr, block, std::min(size, overwritten), true);
  }

  void process_ending(Thread& thread) override {
    if (replay_part(*runtime.session).diverged_process != runtime.process.link.process + 1) return;
    const auto diverged_segment = static_cast<std::uint32_t>(address_of(thread.observer_state));
    for (const Conflict& conflict : std::span(conflicts_).last(std::min(conflicts_.size(), most_reported))) {
      const Race race{
          describe(conflict.first, conflict.first_writes),
          describe(conflict.second, conflict.second_writes),
          conflict.last_first_step,
          conflict.last_second_step,
          replay_part(*runtime.session).diverged_after - conflict.events_done,
          conflict.first.segment == diverged_segment || conflict.second.segment == diverged_segment};
      runtime.session->mailbox.post(MessageKind::observer, text_of(bytes_of(race)),
                                    kernel::nanoseconds_per_second);
    }
  }

 private:
  void note(Thread& thread, const Probe* probe, Address address, std::size_t size, bool writes) {
    const Track& track = track_of(thread);
    if (track.turns->events_done() < replay_part(*runtime.session).find_races_from || !runtime.threaded)
      return;
    Access access{probe, static_cast<std::uint32_t>(track.steps()), segment_of(thread, track), 0};
    if (access.segment == 0) return;
    segments_[access.segment].steps = access.step;
    for (const Address end = address + size; address < end; address = (address | 7U) + 1) {
      const std::size_t count = std::min<std::size_t>(end - address, 8 - address % 8);
      access.bytes = ((1U << count) - 1) << (address % 8);
      note_group(track, address / 8, access, writes);
    }
  }

  std::uint32_t segment_of(Thread& thread, const Track& track) {
    const auto known = static_cast<std::uint32_t>(address_of(thread.observer_state));
    if (known != 0 && segments_[known].events == track.events_done) return known;
    if (segments_.size() > most_segments) return 0;
    thread.observer_state = pointer_to(segments_.size());
    segments_.push_back(
        {thread.id, track.events_done, track.last_time, track.exhausted() ? Due::never : track.next.time, 0});
    return static_cast<std::uint32_t>(segments_.size() - 1);
  }

  void note_group(const Track& track, Address group, Access access, bool writes) {
    // Neighbours stay neighbours, for the sake of the processor's cache.
    Cell& cell = cells_[(group + (group >> table_bits) * 0x9e37'79b1) & ((1U << table_bits) - 1)];
    if (cell.group != group) cell = {group, {}, {}};
    check(track, cell.write, true, access, writes);
    if (writes) {
      for (const Access read : cell.reads) check(track, read, false, access, true);
      cell.write = access;
      return;
    }
    if (segments_[cell.reads[0].segment].thread != track.thread->id) cell.reads[1] = cell.reads[0];
    cell.reads[0] = access;
  }

  void check(const Track& track, Access first, bool first_writes, Access second, bool second_writes) {
    if (first.segment == second.segment || (first.bytes & second.bytes) == 0) return;
    const Segment& earlier = segments_[first.segment];
    const Segment& later = segments_[second.segment];
    // An atomic instruction happens at the very end of its segment.
    const auto begins = [](const Segment& segment, Access access) {
      return is_event(access) ? segment.ends : segment.begins;
    };
    if (earlier.ends <= begins(later, second) || later.ends <= begins(earlier, first)) return;

    constexpr std::size_t recent = 32;
    for (Conflict& known : std::span(conflicts_).last(std::min(conflicts_.size(), recent))) {
      if (known.first.segment == first.segment && known.second.segment == second.segment &&
          known.first.probe == first.probe && known.second.probe == second.probe) {
        known.last_first_step = first.step;
        known.last_second_step = second.step;
        return;
      }
    }
    if (conflicts_.size() == 2 * most_reported)
      conflicts_.erase(conflicts_.begin(), conflicts_.begin() + most_reported);
    conflicts_.push_back(
        {first, second, first_writes, second_writes, first.step, second.step, track.turns->events_done()});
  }

  static bool is_event(Access access) {
    return access.probe != nullptr && access.probe->kind == ProbeKind::ordered;
  }

  [[nodiscard]] RacingAccess describe(Access access, bool writes) const {
    const Segment& segment = segments_[access.segment];
    const Module* module = access.probe == nullptr ? nullptr : module_of(*access.probe);

    return {{static_cast<std::uint32_t>(runtime.process.link.process), segment.thread, segment.events,
             access.step},
            segment.begins,
            segment.ends,
            segment.steps,
            module == nullptr ? Site{} : Site{module->build_id, access.probe->offset},
            writes,
            is_event(access)};
  }

  Cell* cells_;
  std::vector<Segment> segments_{Segment{}};
  std::vector<Conflict> conflicts_;
};

}  // namespace

Observers make_race_finder() { return Observers::of(new RaceFinder); }

}  // namespace retread
