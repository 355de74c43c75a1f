#include "replayer/debug/tracee.h"

#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include "common/user_error.h"
#include "replayer/in_process/replay_part.h"
#include "rewriter/instruction.h"

namespace retread {
namespace {

constexpr char breakpoint_opcode = '\xcc';
constexpr std::uint64_t resume_flag = 0x1'0000;
constexpr std::uint64_t no_call = -1;
constexpr Address in_use_aside = 0x8000;  // of Ticker::own_stack, at most

template <typename T>
std::string_view bytes_in(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

// Tearing a large process down takes a while, and mostly nobody has to wait for that.
std::vector<pid_t> dying;

// Its effects stay inside the process, but for what it prints.
bool is_harmless(const CpuRegisters& call) {
  constexpr auto harmless = std::to_array<std::uint64_t>(
      {SYS_mmap, SYS_munmap, SYS_mremap, SYS_mprotect, SYS_madvise, SYS_brk, SYS_getpid, SYS_gettid,
       SYS_clock_gettime, SYS_gettimeofday, SYS_time, SYS_getrandom, SYS_rt_sigprocmask, SYS_rt_sigreturn,
       SYS_sched_yield, SYS_getcpu});
  if (call.orig_rax == SYS_write || call.orig_rax == SYS_writev)
    return call.rdi == STDOUT_FILENO || call.rdi == STDERR_FILENO;
  if (call.orig_rax == SYS_futex) return (call.rsi & FUTEX_CMD_MASK) == FUTEX_WAKE;
  return std::ranges::count(harmless, call.orig_rax) != 0;
}

// An error would only make the caller try again, or crash.
bool must_not_fail(const CpuRegisters& call) {
  return call.orig_rax == SYS_futex || call.orig_rax == SYS_exit || call.orig_rax == SYS_exit_group ||
         call.orig_rax == SYS_tgkill;
}

// For the accesses that begin at this address.
std::array<char, 2> filter_entries(std::uint32_t address, const Watchpoints& watchpoints) {
  std::array<std::uint32_t, 2> nearest{ticking::farthest, ticking::farthest};
  for (const Watchpoint& watchpoint : watchpoints) {
    const auto start = static_cast<std::uint32_t>(watchpoint.address);
    const std::uint32_t distance = address - start < watchpoint.size ? 0 : start - address;
    // An instruction that reads and writes is checked as a write.
    nearest[0] = std::min(nearest[0], distance);
    if (watchpoint.reads) nearest[1] = std::min(nearest[1], distance);
  }
  return {static_cast<char>(ticking::farthest - nearest[0]),
          static_cast<char>(ticking::farthest - nearest[1])};
}

}  // namespace

Tracee::Tracee(Session& session)
    : id_(static_cast<pid_t>(replay_part(session).debugging.process_id)), memory_(id_) {
  if (ptrace(PTRACE_SEIZE, id_, nullptr, PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD) != 0)
    throw UserError("debugging needs ptrace: " + error_text(errno));
  replay_part(session).debugging.attached = 1;
  kernel::futex_wake(replay_part(session).debugging.attached, 1, kernel::Sharing::processes);
  for (int signal = 0;; ptrace(PTRACE_CONT, id_, nullptr, static_cast<long>(signal))) {
    if (!await()) throw UserError("the replay has ended before the debugger could attach");
    if (classify(signal)) return;
  }
}

Tracee::~Tracee() {
  if (state_.stop == Stop::gone) return;
  kill(id_, SIGKILL);
  std::erase_if(dying, [](pid_t each) { return waitpid(each, nullptr, WNOHANG | __WALL) != 0; });
  dying.push_back(id_);
}

void Tracee::collect_killed() {
  for (const pid_t process : std::exchange(dying, {})) TEMP_FAILURE_RETRY(waitpid(process, nullptr, __WALL));
}

bool Tracee::await() {
  if (TEMP_FAILURE_RETRY(waitpid(id_, &wait_status_, __WALL)) == id_ && WIFSTOPPED(wait_status_)) return true;
  state_.stop = Stop::gone;
  return false;
}

bool Tracee::await_breakpoint() {
  do {
    ptrace(PTRACE_CONT, id_, nullptr, nullptr);
    if (!await()) return false;
  } while (wait_status_ >> 8 != SIGTRAP);
  return true;
}

std::unique_ptr<Tracee> Tracee::copy() {
  CpuRegisters calling = state_.registers;
  calling.rip = state_.ticker.copy_process;
  calling.rsp = state_.ticker.own_stack - in_use_aside - sizeof(Address);
  calling.orig_rax = no_call;
  set_registers(id_, calling);
  const auto id =
      await_breakpoint() ? static_cast<pid_t>(registers_of(id_).value_or(CpuRegisters{}).rax) : -ESRCH;
  if (id < 0) throw UserError("cannot take a snapshot of the replay: " + error_text(-id));
  std::unique_ptr<Tracee> child(new Tracee(id, state_));
  if (!child->await() || !child->await_breakpoint())
    throw UserError("a snapshot of the replay has been killed");
  return child;
}

void Tracee::store_state() const {
  set_registers(id_, state_.registers);
  memory_.write(state_.ticker_address, bytes_in(state_.ticker));
}

void Tracee::release() {
  plant({});
  filter({});
  state_.ticker.traced = state_.ticker.prints_again = false;
  state_.ticker.stop_at(no_tick);
  --state_.registers.rip;
  store_state();
  ptrace(PTRACE_DETACH, id_, nullptr, nullptr);
  state_.stop = Stop::gone;
}

void Tracee::move_to(const CpuRegisters& registers) {
  state_.registers = registers;
  state_.registers.gs_base = state_.ticker_address;
  state_.registers.orig_rax = no_call;
  state_.stop = Stop::moved;
}

Tracee::Stop Tracee::run(std::uint64_t tick) {
  const Stop last = state_.stop;
  if (last == Stop::gone) return last;
  const bool rings =
      last == Stop::tick && state_.ticker.now() % Ticker::alarm_period == 0 && !state_.confined;
  state_.ticker.rings |= rings;
  // A pulse may just have decided to stop.
  const bool is_aside = state_.ticker.own_stack - state_.registers.rsp < in_use_aside;
  state_.ticker.stop_at(is_aside ? std::min(tick, state_.ticker.due) : tick);
  if (last == Stop::tick && !rings) --state_.registers.rip;
  store_state();
  int signal = rings || (last == Stop::fault && !state_.confined) ? state_.signal.si_signo : 0;
  if (signal != 0) ptrace(PTRACE_SETSIGINFO, id_, nullptr, &state_.signal);

  std::optional<Stop> stop;
  if (last == Stop::breakpoint && state_.replaced.contains(state_.registers.rip))
    stop = step_over_breakpoint();
  while (!stop) {
    ptrace(state_.confined ? PTRACE_SYSCALL : PTRACE_CONT, id_, nullptr, static_cast<long>(signal));
    stop = await() ? classify(signal) : Stop::gone;
  }
  return state_.stop = *stop;
}

std::optional<Tracee::Stop> Tracee::classify(int& signal) {
  signal = 0;
  if (wait_status_ >> 16 != 0) return std::nullopt;
  CpuRegisters& registers = state_.registers = registers_of(id_).value_or(CpuRegisters{});
  registers.eflags &= ~resume_flag;
  if (state_.ticker_address == 0) state_.ticker_address = registers.gs_base;
  memory_.read(state_.ticker_address, {reinterpret_cast<char*>(&state_.ticker), sizeof(Ticker)});
  if (WSTOPSIG(wait_status_) == (SIGTRAP | 0x80)) return vet_call();

  siginfo_t& info = state_.signal;
  ptrace(PTRACE_GETSIGINFO, id_, nullptr, &info);
  if (info.si_signo == SIGCHLD || (info.si_signo == SIGTRAP && info.si_code == TRAP_TRACE))
    return std::nullopt;
  if (info.si_signo == SIGILL && state_.ticker.words.left == 0) return Stop::tick;
  if (info.si_signo == SIGTRAP && state_.replaced.contains(registers.rip - 1)) {
    --registers.rip;
    return Stop::breakpoint;
  }
  if (info.si_signo == SIGSEGV &&
      address_of(info.si_addr) - state_.ticker_address - ticking::guard < page_size) {
    registers.rip += ticking::rest_of_check;
    registers.r11 = state_.ticker.words.spare;
    return state_.replaced.contains(registers.rip) ? Stop::breakpoint : Stop::check;
  }
  // gdb has the functions that it calls return to a breakpoint on the stack.
  if (state_.confined && state_.replaced.contains(registers.rip) && address_of(info.si_addr) == registers.rip)
    return Stop::breakpoint;
  const bool is_runtimes =
      info.si_signo == SIGSYS ||
      (info.si_signo == SIGILL && memory_.get<std::uint8_t>(registers.rip) == trap_opcode);
  if (info.si_code > 0 && !is_runtimes) return Stop::fault;
  signal = info.si_signo;
  return std::nullopt;
}

std::optional<Tracee::Stop> Tracee::vet_call() {
  CpuRegisters& call = state_.registers;
  const bool enters = static_cast<long>(call.rax) == -ENOSYS && call.orig_rax != no_call;
  if (!enters || is_harmless(call)) return std::nullopt;
  const bool ends = must_not_fail(call);
  call.orig_rax = no_call;
  set_registers(id_, call);
  return ends ? std::optional(Stop::refused_call) : std::nullopt;
}

std::optional<Tracee::Stop> Tracee::step_over_breakpoint() {
  const Address place = state_.registers.rip;
  std::string code(ZYDIS_MAX_INSTRUCTION_LENGTH, '\0');
  code.resize(memory_.read(place, code));
  hide_breakpoints(place, code);
  const auto instruction =
      rewriter::decode({reinterpret_cast<const std::uint8_t*>(code.data()), code.size()}, 0);
  // A single step would end after one repetition, or leave the trap flag on the stack.
  const bool runs_on =
      instruction && (instruction->is_string || instruction->mnemonic == ZYDIS_MNEMONIC_PUSHFQ);
  const Address next = runs_on ? place + instruction->length : 0;
  const char displaced = runs_on ? memory_.get<char>(next) : '\0';
  memory_.write(place, {&state_.replaced.at(place), 1});
  if (runs_on) memory_.write(next, {&breakpoint_opcode, 1});
  do {
    ptrace(runs_on ? PTRACE_CONT : PTRACE_SINGLESTEP, id_, nullptr, nullptr);
    if (!await()) return Stop::gone;
  } while (wait_status_ >> 16 != 0 || WSTOPSIG(wait_status_) == SIGCHLD);
  memory_.write(place, {&breakpoint_opcode, 1});
  if (runs_on) memory_.write(next, {&displaced, 1});
  int signal = 0;
  if (WSTOPSIG(wait_status_) != SIGTRAP) return classify(signal);
  if (runs_on) ptrace(PTRACE_POKEUSER, id_, offsetof(user, regs.rip), next);
  return std::nullopt;
}

void Tracee::plant(const std::set<Address>& breakpoints) {
  std::erase_if(state_.replaced, [&](const auto& entry) {
    const auto& [place, byte] = entry;
    if (breakpoints.contains(place)) return false;
    if (memory_.get<char>(place) == breakpoint_opcode) memory_.write(place, {&byte, 1});
    return true;
  });
  for (const Address place : breakpoints) {
    if (state_.replaced.contains(place)) continue;
    const char byte = memory_.get<char>(place);
    if (memory_.write(place, {&breakpoint_opcode, 1}) == 1) state_.replaced[place] = byte;
  }
  // The checks before it have been made, so it is as good as a hit.
  if (state_.stop == Stop::check && breakpoints.contains(state_.registers.rip))
    state_.stop = Stop::breakpoint;
}

void Tracee::hide_breakpoints(Address address, std::string& bytes) const {
  for (const auto& [place, byte] : state_.replaced) {
    if (place - address < bytes.size()) bytes[place - address] = byte;
  }
}

void Tracee::filter(const Watchpoints& watchpoints) {
  if (watchpoints == state_.filtered) return;
  Watchpoints touched = std::exchange(state_.filtered, watchpoints);
  touched.insert(watchpoints.begin(), watchpoints.end());
  for (const Watchpoint& each : touched) {
    auto address = static_cast<std::uint32_t>(each.address - ticking::farthest);
    std::string entries;
    for (std::size_t left = ticking::farthest + each.size; left-- > 0;) {
      entries.append(filter_entries(address, watchpoints).data(), 2);
      const Address end = state_.ticker_address + ticking::filter + 2 * Address{address} + 2;
      if (++address != 0 && left != 0) continue;
      memory_.write(end - entries.size(), entries);
      entries.clear();
    }
  }
  state_.ticker.words.any_write = watchpoints.empty() ? 0 : ticking::farthest;
  state_.ticker.words.any_read = std::ranges::any_of(watchpoints, &Watchpoint::reads) ? ticking::farthest : 0;
  state_.ticker.watch_count = 0;
}

void Tracee::compare_with(const std::vector<std::pair<Address, std::string_view>>& values) {
  WatchedMemory watched{};
  std::size_t used = 0;
  state_.ticker.watch_count = 0;
  state_.ticker.remapped = false;
  for (const auto& [address, value] : values) {
    watched.ranges.at(state_.ticker.watch_count++) = {address, value.size()};
    used += value.copy(watched.values.data() + used, watched.values.size() - used);
  }
  if (!values.empty())
    memory_.write(state_.ticker_address + sizeof(Ticker),
                  bytes_in(watched).substr(0, sizeof watched.ranges + used));
}

std::string Tracee::readable(Address address, std::size_t size) const {
  std::string bytes(size, '\0');
  const iovec here{bytes.data(), size};
  const iovec there{pointer_to(address), size};
  return process_vm_readv(id_, &here, 1, &there, 1, 0) == static_cast<ssize_t>(size) ? bytes : "";
}

}  // namespace retread
