#include "replayer/debug/cursor.h"

#include <sys/ptrace.h>

namespace retread {

Cursor::Cursor(Tracee& first, const Session& session) : session_(session), view_(first, session) {
  restore(first);
}

void Cursor::restore(Tracee& snapshot) {
  tracee_ = snapshot.copy();
  watchpoints_.clear();
  values_.clear();
  tracee_->filter({});
  tracee_->ticker().stop_thread = ThreadId::none;
  look();
}

void Cursor::look() {
  using Stop = Tracee::Stop;
  const Stop stop = tracee_->stop();
  if (stop == Stop::gone) {
    sight_ = {Sight::Kind::gone, {no_tick}};
    return;
  }
  view_.look_at(*tracee_);
  const Ticker& ticker = tracee_->ticker();
  const CpuRegisters& raw = tracee_->registers();
  const ThreadId thread =
      diversion_ ? diversion_->thread : tracee_->memory().get<Fiber>(address_of(ticker.running)).id;
  if (stop == Stop::tick) {
    const bool is_pulse = view_.runtime().in_runtime(raw.rip);
    sight_ = {Sight::Kind::tick,
              {ticker.now()},
              thread,
              !is_pulse,
              is_pulse && !diversion_ ? ticker.notice : Notice{}};
    return;
  }
  const Sight::Kind kind = stop == Stop::fault          ? Sight::Kind::fault
                           : stop == Stop::refused_call ? Sight::Kind::refused_call
                                                        : Sight::Kind::arrival;
  sight_ = {kind, view_.position(raw, ticker.now()), thread};
}

const Sight& Cursor::advance(Places places, std::uint64_t tick) {
  // If the instruction at hand touches watched memory, the next stop must come right after it.
  std::optional<Position> before;
  const std::optional<Watchpoint> read = watchpoint_to_be_read();
  if (sight_.kind == Sight::Kind::arrival && !watchpoints_.empty() &&
      !view_.runtime().in_runtime(sight_.position.pc)) {
    const CpuRegisters shown = registers(sight_.thread);
    for (const ProgramView::Access& access : view_.accesses(shown)) {
      const auto overlaps = [&](const Watchpoint& each) {
        return each.overlaps(access.address, access.size);
      };
      if (std::ranges::any_of(watchpoints_, overlaps)) before = sight_.position;
    }
    if (before) places.merge(view_.successors(shown));
  }
  if (diversion_) diversion_->given.reset();

  for (;;) {
    std::set<Address> raw_places;
    for (const Address pc : places) {
      if (const std::optional<Address> raw = view_.raw_place(pc); raw || diversion_)
        raw_places.insert(raw.value_or(pc));
    }
    tracee_->plant(raw_places);
    if (tracee_->run(before ? 0 : tick) != Tracee::Stop::check) break;
    const Address raw = tracee_->registers().rip;
    const Address pc = view_.runtime().place_in_cache(raw).value().original;
    if (view_.raw_place(pc) == raw) break;
    places.insert(pc);
  }
  look();
  if (watchpoints_.empty() || sight_.kind == Sight::Kind::gone) return sight_;
  if (const std::optional<Watchpoint> changed = renew_values(tracee_->ticker().remapped)) {
    sight_.hit = {*changed, before};
  } else if (read && sight_.kind != Sight::Kind::fault) {
    sight_.hit = {*read, before};
  }
  return sight_;
}

bool Cursor::is_at_one_of(const Places& breakpoints) {
  if (sight_.kind != Sight::Kind::arrival || !breakpoints.contains(sight_.position.pc)) return false;
  return !view_.runtime().in_runtime(sight_.position.pc) ||
         (registers(sight_.thread).rsp == sight_.position.sp && view_.caller_of(tracee_->registers()));
}

std::optional<Watchpoint> Cursor::watchpoint_to_be_read() {
  if (sight_.kind != Sight::Kind::arrival || std::ranges::none_of(watchpoints_, &Watchpoint::reads) ||
      view_.runtime().in_runtime(sight_.position.pc))
    return std::nullopt;
  for (const ProgramView::Access& access : view_.accesses(registers(sight_.thread))) {
    for (const Watchpoint& each : watchpoints_) {
      if (each.reads && (access.reads || each.writes) && each.overlaps(access.address, access.size))
        return each;
    }
  }
  return std::nullopt;
}

void Cursor::watch(const Watchpoints& watchpoints) {
  if (watchpoints == watchpoints_ || sight_.kind == Sight::Kind::gone) return;
  watchpoints_ = watchpoints;
  values_.assign(watchpoints.size(), "");
  tracee_->filter(watchpoints);
  renew_values(true);
}

std::optional<Watchpoint> Cursor::renew_values(bool in_any_case) {
  std::optional<Watchpoint> changed;
  std::vector<std::pair<Address, std::string_view>> compared;
  auto value = values_.begin();
  for (const Watchpoint& watchpoint : watchpoints_) {
    const std::string old = std::exchange(
        *value, watchpoint.writes ? tracee_->readable(watchpoint.address, watchpoint.size) : "");
    in_any_case = in_any_case || old != *value;
    if (!changed && old != *value && old.size() == value->size()) changed = watchpoint;
    compared.emplace_back(watchpoint.address, *value++);
  }
  if (in_any_case) tracee_->compare_with(compared);
  return changed;
}

std::vector<Fiber> Cursor::fibers() const {
  std::vector<Fiber> found;
  if (sight_.kind == Sight::Kind::gone) return found;
  // The program may have overwritten anything.
  constexpr std::size_t most_threads = 1U << 20U;
  const Fiber* next = tracee_->ticker().first;
  for (std::size_t count = 0; next != nullptr && count < most_threads; ++count) {
    const auto fiber = tracee_->memory().get<Fiber>(address_of(next));
    if (fiber.recorded_id != 0) found.push_back(fiber);
    next = fiber.next;
  }
  return found;
}

std::optional<Fiber> Cursor::fiber(ThreadId thread) const {
  const std::vector<Fiber> all = fibers();
  const auto found = std::ranges::find(all, thread, &Fiber::id);
  return found == all.end() ? std::nullopt : std::optional(*found);
}

const Tracee* Cursor::runner_of(ThreadId thread) const {
  if (!diversion_) return thread == sight_.thread ? tracee_.get() : nullptr;
  if (thread == diversion_->thread) return tracee_.get();
  return thread == diversion_->sight.thread ? diversion_->real.get() : nullptr;
}

CpuRegisters Cursor::registers(ThreadId thread) {
  if (diversion_ && diversion_->given && thread == diversion_->thread) return *diversion_->given;
  if (const Tracee* runner = runner_of(thread)) return view_.shown(runner->registers());
  const Fiber waiting = fiber(thread).value_or(Fiber{});
  const auto saved = tracee_->memory().get<Fiber::Suspended>(waiting.stack);
  constexpr std::uint64_t usual_flags = 0x202;
  CpuRegisters raw{};
  raw.r15 = saved.r15;
  raw.r14 = saved.r14;
  raw.r13 = saved.r13;
  raw.r12 = saved.r12;
  raw.rbx = saved.rbx;
  raw.rbp = saved.rbp;
  raw.rip = saved.pc;
  raw.rsp = waiting.stack + sizeof saved;
  raw.fs_base = waiting.thread_pointer;
  raw.eflags = usual_flags;
  raw.cs = tracee_->registers().cs;
  raw.ss = tracee_->registers().ss;
  return view_.shown(raw);
}

user_fpregs_struct Cursor::vector_registers(ThreadId thread) const {
  const Tracee* runner = runner_of(thread);
  if (runner == nullptr)
    return tracee_->memory().get<user_fpregs_struct>(fiber(thread).value_or(Fiber{}).vectors);
  user_fpregs_struct vectors{};
  ptrace(PTRACE_GETFPREGS, runner->id(), nullptr, &vectors);
  return vectors;
}

void Cursor::divert() {
  if (diversion_) return;
  std::unique_ptr<Tracee> copy = tracee_->copy();
  watch({});
  copy->filter({});
  copy->confine();
  diversion_ = {std::exchange(tracee_, std::move(copy)), sight_};
  view_.look_at(*tracee_);
}

bool Cursor::write(Address address, std::string_view bytes) {
  divert();
  tracee_->plant({});
  return tracee_->memory().write(address, bytes) == bytes.size();
}

void Cursor::change_registers(ThreadId thread, const CpuRegisters& registers,
                              const user_fpregs_struct& vectors) {
  divert();
  Diversion& diversion = diversion_.value();
  if (diversion.thread != thread) diversion.before = this->registers(thread);
  diversion.thread = thread;
  diversion.given = registers;
  // To the runtime it is now a thread that it does not know, and leaves alone.
  tracee_->memory().write(view_.runtime().place_of_record(registers), std::string(sizeof(Address), '\0'));
  CpuRegisters raw = registers;
  raw.rip = view_.entry_to(registers.rip);
  tracee_->move_to(raw);
  ptrace(PTRACE_SETFPREGS, tracee_->id(), nullptr, &vectors);
  sight_ = {Sight::Kind::tick, sight_.position, thread};
}

std::optional<ThreadId> Cursor::detour() {
  if (!diversion_ || diversion_->thread == ThreadId::none ||
      (sight_.kind != Sight::Kind::tick && sight_.kind != Sight::Kind::arrival))
    return std::nullopt;
  const CpuRegisters now = registers(diversion_->thread);
  const bool has_moved = now.rip != diversion_->before.rip || now.rsp != diversion_->before.rsp;
  return has_moved ? std::optional(diversion_->thread) : std::nullopt;
}

void Cursor::end_diversion() {
  if (!diversion_) return;
  watchpoints_.clear();
  values_.clear();
  tracee_ = std::move(diversion_->real);
  sight_ = diversion_->sight;
  diversion_.reset();
  view_.look_at(*tracee_);
}

}  // namespace retread
