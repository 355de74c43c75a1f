#include "replayer/debug/debuggee.h"

#include <fcntl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <chrono>

#include "common/user_error.h"
#include "replayer/in_process/replay_part.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using DebugClock = std::chrono::steady_clock;

constexpr char breakpoint_opcode = '\xcc';
constexpr std::uint64_t trap_flag = 0x100;

// Waits for a millisecond or so. A step usually ends at once.
std::optional<std::pair<pid_t, int>> poll_tracees() {
  constexpr int spins = 100;
  for (int attempt = 0; attempt <= spins; ++attempt) {
    int status = 0;
    if (const pid_t thread = waitpid(-1, &status, WNOHANG | __WALL | __WNOTHREAD); thread > 0)
      return std::pair(thread, status);
    attempt == spins ? usleep(1000) : sched_yield();
  }
  return std::nullopt;
}

}  // namespace

Debuggee::Debuggee(Session& session)
    : session_(session),
      process_(static_cast<pid_t>(replay_part(session).debugging.process_id)),
      memory_(process_),
      view_(process_, memory_, session) {
  constexpr long options = PTRACE_O_TRACECLONE | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                           PTRACE_O_TRACEVFORKDONE | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT |
                           PTRACE_O_EXITKILL;
  if (ptrace(PTRACE_SEIZE, process_, nullptr, options) != 0)
    throw UserError("debugging needs ptrace: " + error_text(errno));
  tasks_[process_].running = true;
  replay_part(session).debugging.attached = 1;
  kernel::futex_wake(replay_part(session).debugging.attached, 1, kernel::Sharing::processes);
  resume([](pid_t) { return Action{}; }, [] { return false; });
}

std::vector<pid_t> Debuggee::threads() const {
  std::vector<pid_t> threads(tasks_.size());
  std::ranges::transform(tasks_, threads.begin(), [](const auto& entry) { return entry.first; });
  return threads;
}

ThreadId Debuggee::recorded_thread(pid_t thread) const {
  return view_.thread_of(registers_of(thread).value_or(CpuRegisters{}));
}

void Debuggee::start(pid_t thread) {
  Task& task = tasks_[thread];
  if (std::exchange(task.running, true)) return;
  task.at_breakpoint = task.stopped_by_runtime = false;
  if (task.stepping) task.stepped_from = registers_of(thread).value_or(CpuRegisters{}).rip;
  ptrace(task.stepping ? PTRACE_SINGLESTEP : PTRACE_CONT, thread, nullptr,
         static_cast<long>(std::exchange(task.held_signal, 0)));
}

Debuggee::Stop Debuggee::resume(const Plan& plan, const std::function<bool()>& interrupted) {
  for (auto& [thread, task] : tasks_) {
    const std::optional<Action> action = plan(thread);
    task.stepping = action && action->step;
    if (!action) continue;
    if (action->signal != 0 && !task.stopped_by_runtime) task.held_signal = action->signal;
    start(thread);
  }
  Stop stop = await_stop_to_report(plan, interrupted);
  if (stop.kind == Stop::Kind::exited || stop.kind == Stop::Kind::killed) return stop;
  if (const std::optional<Stop> end = stop_all()) return *end;
  if (tasks_.empty()) return await_stop_to_report(plan, [] { return false; });
  if (!tasks_.contains(stop.thread)) stop.thread = tasks_.begin()->first;
  if (stop.number != SIGTRAP && stop.number != SIGINT) fatal_signal_ = stop.number;
  tasks_[stop.thread].at_breakpoint = stop.kind == Stop::Kind::breakpoint;
  if (tasks_[stop.thread].stopped_by_runtime) {
    CpuRegisters registers = registers_of(stop.thread).value_or(CpuRegisters{});
    ++registers.rip;
    set_registers(stop.thread, registers);
  }
  view_.refresh(stop.thread);
  unwinder_.emplace(stop.thread, memory_, view_);
  return stop;
}

// gdb steps one thread over a breakpoint while it holds the rest, but the step may have to wait for their
// turns in the replay. They are then let go: at first as far as a breakpoint, and if that is not enough, past
// it.
Debuggee::Stop Debuggee::await_stop_to_report(const Plan& plan, const std::function<bool()>& interrupted) {
  const DebugClock::time_point began = DebugClock::now();
  const bool steps = std::ranges::any_of(tasks_, [](const auto& entry) { return entry.second.stepping; });
  std::set<pid_t> held_back;
  bool lifted = false;
  for (;;) {
    const auto event = poll_tracees();
    std::optional<Stop> stop = event ? handle(event->first, event->second) : std::nullopt;
    if (stop && stop->thread != 0 && !plan(stop->thread))
      held_back.insert(std::exchange(stop, std::nullopt)->thread);
    if (!stop && interrupted()) stop = {Stop::Kind::signal, process_, SIGINT};
    if (stop) {
      if (lifted) plant_breakpoints(memory_, true);
      return *stop;
    }
    const DebugClock::duration waited = steps ? DebugClock::now() - began : 0s;
    if (waited > 2s && !held_back.empty() && !std::exchange(lifted, true)) {
      plant_breakpoints(memory_, false);
      held_back.clear();
    }
    for (const auto& [thread, task] : tasks_) {
      if (plan(thread) || (waited > 200ms && !held_back.contains(thread))) start(thread);
    }
  }
}

// What the other threads have to report is dropped, and they are set to come upon it again.
std::optional<Debuggee::Stop> Debuggee::stop_all() {
  const auto runs = [](const auto& entry) { return entry.second.running; };
  for (const auto& entry : tasks_) {
    if (runs(entry)) ptrace(PTRACE_INTERRUPT, entry.first, nullptr, nullptr);
  }
  // The parent in a vfork cannot be stopped.
  const DebugClock::time_point deadline = DebugClock::now() + 5s;
  while (std::ranges::any_of(tasks_, runs) && DebugClock::now() < deadline) {
    const auto event = poll_tracees();
    const std::optional<Stop> stop = event ? handle(event->first, event->second) : std::nullopt;
    if (stop && stop->thread == 0) return stop;
  }
  return std::nullopt;
}

std::optional<Debuggee::Stop> Debuggee::handle(pid_t thread, int status) {
  const int event = status >> 16;
  if (!WIFSTOPPED(status) || event == PTRACE_EVENT_EXEC) {
    tasks_.erase(thread);
    if (thread != process_) return std::nullopt;
    tasks_.clear();
    if (event == PTRACE_EVENT_EXEC) ptrace(PTRACE_DETACH, thread, nullptr, nullptr);
    if (WIFSIGNALED(status)) return Stop{Stop::Kind::killed, 0, WTERMSIG(status)};
    if (fatal_signal_ != 0 && status == 0) return Stop{Stop::Kind::killed, 0, fatal_signal_};
    return Stop{Stop::Kind::exited, 0, WIFEXITED(status) ? WEXITSTATUS(status) : 0};
  }
  if (event == PTRACE_EVENT_EXIT) {
    tasks_.erase(thread);
    ptrace(PTRACE_CONT, thread, nullptr, nullptr);
    return std::nullopt;
  }
  if (!tasks_.contains(thread)) {
    newborn_.insert(thread);
    return std::nullopt;
  }
  tasks_[thread].running = false;
  if (event == 0) return handle_signal(thread, WSTOPSIG(status));
  if (event == PTRACE_EVENT_VFORK_DONE) plant_breakpoints(memory_, true);
  if (event == PTRACE_EVENT_CLONE || event == PTRACE_EVENT_FORK || event == PTRACE_EVENT_VFORK)
    adopt(thread, event);
  return std::nullopt;
}

void Debuggee::adopt(pid_t parent, int event) {
  unsigned long id = 0;
  ptrace(PTRACE_GETEVENTMSG, parent, nullptr, &id);
  const auto child = static_cast<pid_t>(id);
  if (newborn_.erase(child) == 0 && !await_stop(child)) return;
  if (status_field(child, "Tgid") == std::to_string(process_)) {
    tasks_[child] = {};
    return;
  }
  if (event != PTRACE_EVENT_CLONE) plant_breakpoints(ProcessMemory(child), false);
  ptrace(PTRACE_DETACH, child, nullptr, nullptr);
}

std::optional<Debuggee::Stop> Debuggee::handle_signal(pid_t thread, int signal) {
  siginfo_t info{};
  ptrace(PTRACE_GETSIGINFO, thread, nullptr, &info);
  CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
  // The runtime's pushf and popf can leave a step's flag behind.
  registers.eflags &= ~trap_flag;
  std::optional<Stop> stop;
  if (info.si_code <= 0 || signal == SIGCHLD) {
    tasks_[thread].held_signal = signal;
  } else if (signal == SIGTRAP) {
    stop = handle_trap(thread, info.si_code, registers);
  } else {
    if (signal == SIGILL && !view_.copy_of(registers.rip)) view_.refresh(thread);
    const auto copy = signal == SIGILL ? view_.copy_of(registers.rip) : std::nullopt;
    if (copy) registers.rip = copy->probes;
    if (!copy || tasks_[thread].stepping) stop = {Stop::Kind::signal, thread, copy ? SIGTRAP : signal};
  }
  set_registers(thread, registers);
  return stop;
}

std::optional<Debuggee::Stop> Debuggee::handle_trap(pid_t thread, int code, CpuRegisters& registers) {
  Task& task = tasks_[thread];
  if (code != SI_KERNEL) {
    if (task.stepping && ends_step(task, registers)) return Stop{Stop::Kind::signal, thread, SIGTRAP};
    return std::nullopt;
  }
  const Address place = registers.rip - 1;
  const bool planted = breakpoints_.contains(place);
  // Otherwise it is the program's own, or one of ours that has been removed since.
  if (!planted && !view_.in_runtime(place) && memory_.get<char>(place) == breakpoint_opcode)
    return Stop{Stop::Kind::signal, thread, SIGTRAP};
  registers.rip = place;
  if (planted) return Stop{Stop::Kind::breakpoint, thread, SIGTRAP};
  task.stopped_by_runtime = memory_.get<char>(place) == breakpoint_opcode;
  return task.stopped_by_runtime
             ? std::optional(Stop{Stop::Kind::signal, thread, static_cast<int>(registers.rax)})
             : std::nullopt;
}

bool Debuggee::ends_step(const Task& task, const CpuRegisters& registers) const {
  if (view_.in_runtime(registers.rip)) {
    // Only where the program calls a wrapper.
    const auto caller = memory_.get<Address>(registers.rsp);
    const Mapping* mapping = view_.mapping_at(caller);
    return !view_.in_runtime(task.stepped_from) && mapping != nullptr && mapping->executable &&
           !view_.in_runtime(caller) && !view_.place_in_cache(caller);
  }
  const std::optional<CachePlace> place = view_.place_in_cache(registers.rip);
  const std::optional<CopiedInstruction> copy = view_.copy_of(place ? place->original : registers.rip);
  return copy ? copy->probes == registers.rip : !place;
}

void Debuggee::detach() {
  plant_breakpoints(memory_, false);
  for (const auto& [thread, task] : std::exchange(tasks_, {}))
    ptrace(PTRACE_DETACH, thread, nullptr, static_cast<long>(task.held_signal));
}

CpuRegisters Debuggee::registers(pid_t thread) {
  const CpuRegisters real = registers_of(thread).value_or(CpuRegisters{});
  const bool wanted_there =
      tasks_.contains(thread) && tasks_[thread].at_breakpoint && view_.in_runtime(real.rip);
  return wanted_there || !unwinder_ ? real : unwinder_->as_program_sees(real);
}

bool Debuggee::change_registers(pid_t thread, CpuRegisters registers) {
  const Address now = registers_of(thread).value_or(CpuRegisters{}).rip;
  const std::optional<CachePlace> place = view_.place_in_cache(now);
  if (!tasks_.contains(thread) || view_.in_runtime(now) || (place && !place->exact)) return false;
  std::map<Address, Address>& left = tasks_[thread].places_left;
  left[place ? place->original : now] = now;
  if (const auto back = left.extract(registers.rip)) {
    registers.rip = back.mapped();
  } else if (const auto copy = view_.copy_of(registers.rip)) {
    registers.rip = copy->probes;
  }
  set_registers(thread, registers);
  return true;
}

std::string Debuggee::read(Address address, std::size_t size) const {
  std::string bytes(size, '\0');
  bytes.resize(memory_.read(address, bytes));
  if (const Mapping* mapping = view_.mapping_at(address);
      mapping != nullptr && mapping->executable && mapping->path.starts_with('/')) {
    const File file(open(mapping->path.c_str(), O_RDONLY | O_CLOEXEC));
    [[maybe_unused]] const ssize_t restored =
        pread(file.get(), bytes.data(), std::min(bytes.size(), mapping->end - address),
              static_cast<off_t>(mapping->offset + address - mapping->begin));
  }
  return bytes;
}

Address Debuggee::thread_local_block(pid_t thread, Address link_map) const {
  constexpr Address unallocated = -1;
  const auto vector =
      memory_.get<Address>(registers_of(thread).value_or(CpuRegisters{}).fs_base + sizeof(Address));
  const auto module = memory_.get<std::size_t>(link_map + session_.landmarks.tls_module_id);
  const auto block = memory_.get<Address>(vector + module * 2 * sizeof(Address));
  return block == unallocated ? 0 : block;
}

// It goes after the instruction's first probes, so that a thread that stops there has had its turn.
bool Debuggee::add_breakpoint(Address address) {
  const std::optional<CopiedInstruction> copy = view_.copy_of(address);
  const Address place = copy ? copy->instruction : address;
  breakpoints_.try_emplace(place, Breakpoint{address, memory_.get<char>(place)});
  if (memory_.write(place, {&breakpoint_opcode, 1}) == 1) return true;
  breakpoints_.erase(place);
  return false;
}

void Debuggee::remove_breakpoint(Address address) {
  const auto found =
      std::ranges::find(breakpoints_, address, [](const auto& entry) { return entry.second.original; });
  if (found == breakpoints_.end()) return;
  memory_.write(found->first, {&found->second.replaced, 1});
  breakpoints_.erase(found);
}

void Debuggee::plant_breakpoints(const ProcessMemory& memory, bool planted) const {
  for (const auto& [place, breakpoint] : breakpoints_)
    memory.write(place, {planted ? &breakpoint_opcode : &breakpoint.replaced, 1});
}

}  // namespace retread
