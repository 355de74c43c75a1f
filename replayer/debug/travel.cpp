#include "replayer/debug/travel.h"

namespace retread {
namespace {

bool is_last_moment(const Sight& sight) {
  using enum Notice::Kind;
  return sight.notice.kind == end || sight.notice.kind == executes || sight.notice.kind == stuck;
}

// Returns false if the process comes to its last moment first, or the user interrupts.
bool run_until(Timeline& timeline, const std::function<bool()>& has_arrived) {
  timeline.cursor().watch({});
  while (!has_arrived()) {
    if (is_last_moment(timeline.cursor().sight()) || timeline.take_interruption()) {
      timeline.leave_stub();
      return false;
    }
    timeline.advance_towards({no_tick - 1}, {});
  }
  return true;
}

// A thread that has ended is past all its events.
bool is_past(Tracee& tracee, ThreadId thread, std::uint64_t event) {
  for (const Fiber* next = tracee.ticker().first; next != nullptr;) {
    const auto fiber = tracee.memory().get<Fiber>(address_of(next));
    if (fiber.id == thread) return fiber.events >= event;
    next = fiber.next;
  }
  return thread <= tracee.ticker().youngest;
}

bool run_to_event(Timeline& timeline, ThreadId thread, std::uint64_t event) {
  Cursor& cursor = timeline.cursor();
  cursor.tracee().ticker().stop_thread = thread;
  cursor.tracee().ticker().stop_event = event;
  const bool arrived = run_until(timeline, [&] { return is_past(cursor.tracee(), thread, event); });
  cursor.tracee().ticker().stop_thread = ThreadId::none;
  return arrived;
}

bool go_to_event(Timeline& timeline, ThreadId thread, std::uint64_t event) {
  Snapshots& snapshots = timeline.snapshots();
  std::uint64_t snapshot = snapshots.latest_up_to(no_tick);
  while (snapshot != snapshots.first_tick() && is_past(snapshots.at(snapshot), thread, event))
    snapshot = snapshots.latest_up_to(snapshot - 1);
  timeline.restore(snapshot);
  return run_to_event(timeline, thread, event);
}

bool go_to_access(Timeline& timeline, Reverser& reverser, const Destination::Access& access) {
  Cursor& cursor = timeline.cursor();
  // Its thread may have yet to run the stretch that it has begun.
  if (const std::optional<Fiber> fiber = cursor.fiber(access.thread);
      fiber && cursor.sight().thread != access.thread)
    run_to_event(timeline, access.thread, fiber->events + 1);
  const std::optional<Address> base = cursor.view().runtime().base_of(access.module);
  if (!base) return false;
  const Address pc = cursor.view().instruction_around(*base + access.offset);
  const std::optional<rewriter::Instruction> instruction = cursor.view().decode(pc);
  const bool any_address = access.address == 0 || !instruction || instruction->flow != rewriter::Flow::next;
  const Watchpoint word{access.address / sizeof(Address) * sizeof(Address), sizeof(Address), true, true};
  return reverser.find(pc, [&] {
    const auto touches_word = [&](const ProgramView::Access& each) {
      return word.overlaps(each.address, each.size);
    };
    return cursor.sight().thread == access.thread &&
           (any_address ||
            std::ranges::any_of(cursor.view().accesses(cursor.registers(access.thread)), touches_word));
  });
}

}  // namespace

bool go_to(Timeline& timeline, Reverser& reverser, const Destination& destination) {
  if (!destination.access) return go_to_event(timeline, destination.thread, destination.event);
  go_to_event(timeline, destination.thread, destination.event + 1);
  return go_to_access(timeline, reverser, *destination.access);
}

bool go_to_end(Timeline& timeline) {
  timeline.restore(timeline.snapshots().latest_up_to(no_tick));
  return run_until(timeline, [&] { return is_last_moment(timeline.cursor().sight()); });
}

}  // namespace retread
