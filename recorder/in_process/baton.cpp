#include "recorder/in_process/baton.h"

#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "runtime/loader.h"

namespace retread::baton {
namespace {

constexpr std::int64_t fair_wait = kernel::nanoseconds_per_millisecond;
constexpr std::int64_t longest_hold = 200 * kernel::nanoseconds_per_millisecond;
// Trampolines and regular expressions take far less, and synchronise nothing.
constexpr std::size_t code_of_a_compiler = std::size_t{1} << 20U;

constinit std::size_t code_made = 0;
// When the threads stop taking turns, if they do so only for a queue.
constinit std::atomic<std::int64_t> needed_until = 0;

RecorderPart& part() { return recorder_part(*runtime.session); }

// As the `retread` process last saw it.
std::int64_t coarse_time() { return runtime.session->run_time.load(std::memory_order_relaxed); }

void start_threads_turns() {
  if (runtime.session->serial) return;
  of_threads.is_in_use = true;
  part().threads_took_turns = true;
}

bool may_choose_turns() { return part().turns == TakingTurns::when_needed && !runtime.session->serial; }

void take_turns_because(std::string_view reason) {
  if (!may_choose_turns() || (needed_until.exchange(0) == 0 && of_threads.is_in_use)) return;
  start_threads_turns();
  report(MessageKind::warning,
         Text() << "this program " << reason << ", so its threads take turns outside system calls");
}

void look_for_need() {
  if (!runtime.threaded || runtime.shares_alone) return;
  if (runtime.runs_go) take_turns_because("has code in Go");
  // Its threads share one lock, so turns cost little, and its collector reads their stacks as they run.
  if (runtime.polls_for_interrupts)
    take_turns_because("has an interpreter whose threads interrupt each other");
  if (code_made >= code_of_a_compiler) take_turns_because("makes code as it runs");
}

Baton* wanted() {
  if (part().recording_stopped) return nullptr;
  if (!runtime.shares_alone) return of_threads.is_in_use && runtime.threaded ? &of_threads : nullptr;
  Sharing& sharing = part().sharing;
  const bool is_exact = runtime.session->serial || part().turns == TakingTurns::always;
  return sharing.baton.is_in_use || (is_exact && sharing.has_been_seen) ? &sharing.baton : nullptr;
}

kernel::Sharing scope_of(const Baton& baton) {
  return &baton == &of_threads ? kernel::Sharing::threads : kernel::Sharing::processes;
}

bool is_held(std::uint32_t seen) { return seen % 2 != 0; }

bool holds(const Journal& journal, const Baton& baton) {
  return journal.baton == &baton && journal.holds_baton_as == baton.state;
}

// Most holders are about to make a system call.
std::uint32_t spin_while_held(const Baton& baton) {
  constexpr int most_spins = 400;
  for (int spins = 0; spins < most_spins && is_held(baton.state.load(std::memory_order_relaxed)); ++spins)
    __builtin_ia32_pause();
  return baton.state;
}

// Returns its new state.
std::uint32_t acquire(Baton& baton) {
  std::int64_t first_sleep = 0;
  std::int64_t unchanged_for = 0;
  for (;;) {
    std::uint32_t seen = spin_while_held(baton);
    const bool has_slept = first_sleep != 0;
    if (is_held(seen) ? unchanged_for >= longest_hold : has_slept || !baton.is_overdue) {
      const std::uint32_t own = seen + (is_held(seen) ? 2 : 1);
      unchanged_for = 0;
      if (!baton.state.compare_exchange_strong(seen, own)) continue;
      if (has_slept) baton.is_overdue = false;
      return own;
    }
    const std::int64_t now = kernel::now();
    if (!has_slept) first_sleep = now;
    if (now - first_sleep >= fair_wait) baton.is_overdue = true;
    ++baton.sleepers;
    const long woken_by = kernel::futex_wait(baton.state, seen, fair_wait, scope_of(baton));
    --baton.sleepers;
    unchanged_for = woken_by == -ETIMEDOUT && baton.state == seen ? unchanged_for + fair_wait : 0;
  }
}

}  // namespace

void start() {
  of_threads.state = of_threads.sleepers = 0;
  of_threads.is_overdue = false;
  if (part().turns == TakingTurns::always) start_threads_turns();
}

void note_fence() {
  Sharing& sharing = part().sharing;
  if (part().turns == TakingTurns::never || wanted() != nullptr || !sharing.has_been_seen ||
      sharing.baton.is_in_use.exchange(true))
    return;
  report(MessageKind::warning, Text() << "processes of this program synchronise by plain accesses to shared "
                                         "memory, so they take turns outside system calls");
}

void note_mapping(Journal& journal, const Syscall& call) {
  // libc maps a thread's stack and then opens it, which makes it executable if a module asks for that.
  if (call.number == SYS_mmap) journal.maps_stack = (call.integer(3) & MAP_STACK) != 0;
  const bool protects = call.number == SYS_mmap || call.number == SYS_mprotect;
  if (protects && (call.integer(2) & PROT_EXEC) != 0 && !journal.maps_stack && !made_by_loader(call))
    code_made += call.size(1);
  look_for_need();
}

void note_new_thread(Journal& parent) {
  look_for_need();
  take(parent);
}

void note_queued_frame(Journal& journal) {
  if (!may_choose_turns() || runtime.shares_alone || (of_threads.is_in_use && needed_until == 0)) return;
  if (needed_until.exchange(coarse_time() + kernel::nanoseconds_per_second) == 0)
    report(MessageKind::warning, Text() << "while the threads of this program queue their stack frames "
                                           "without a lock, they take turns outside system calls");
  start_threads_turns();
  take(journal);
}

void take_slowly(Journal& journal) {
  if (const std::int64_t until = needed_until; until != 0 && coarse_time() > until)
    of_threads.is_in_use = false;
  Baton* baton = wanted();
  if (baton != nullptr && holds(journal, *baton)) return;
  let_go(journal);
  if (baton == nullptr) return;
  journal.holds_baton_as = acquire(*baton);
  journal.baton = baton;
  journal.writer.follow(__rdtsc());
}

void release(Journal& journal) {
  Baton& baton = *std::exchange(journal.baton, nullptr);
  std::uint32_t own = journal.holds_baton_as;
  if (baton.state.compare_exchange_strong(own, own + 1) && baton.sleepers != 0)
    kernel::futex_wake(baton.state, 1, scope_of(baton));
}

bool is_due_slowly(const Journal& journal, bool spins) {
  const Baton* baton = wanted();
  return baton != nullptr &&
         (!holds(journal, *baton) || baton->is_overdue || (spins && baton->sleepers != 0));
}

void pass(Journal& journal) {
  if (journal.baton != nullptr) journal.baton->is_overdue = true;
  let_go(journal);
  take_slowly(journal);
}

}  // namespace retread::baton
