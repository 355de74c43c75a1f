#include "runtime/ticking/fibers.h"

#include <asm/hwcap2.h>
#include <asm/prctl.h>
#include <sys/auxv.h>

#include <cstring>
#include <utility>
#include <vector>

#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/libc_thread.h"
#include "runtime/side_stack.h"
#include "runtime/signals/actions.h"
#include "runtime/ticking/ticks.h"

extern "C" {
#pragma GCC visibility push(hidden)
// Leaves a Fiber::Suspended on this stack, and goes on with the one at `next`.
void retread_switch_stack(retread::Address* current, retread::Address next);
// Calls r12 with r13.
void retread_begin_stack();
#pragma GCC visibility pop
}

namespace retread::fibers {
namespace {

using ticks::ticker;

// The x87, SSE, AVX and AVX-512 registers.
constexpr unsigned vector_components = 0xe7;

struct Loan {
  Address stack_top;
  Address stack_end;
  Entry entry;
  void* argument;
  Address lender = 0;
  Address keeper = 0;
  std::array<std::byte, page_size> keepers_stack{};
};

struct Record : Fiber {
  Thread* thread = nullptr;
  Entry entry = nullptr;
  void* argument = nullptr;
  Loan* loan = nullptr;
  Record* next_ready = nullptr;
  bool is_ready = false;
  alignas(64) std::array<std::byte, 2688> vector_area{};
};

constinit Record* first_ready = nullptr;
constinit Record* last_ready = nullptr;
constinit Record* ended = nullptr;
constinit Address ended_side_stack = 0;
constinit void* common_spare_stack = nullptr;
constinit bool can_write_fs = false;

Record& running() { return *static_cast<Record*>(ticker->running); }

Fiber*& link_to(const Fiber* wanted) {
  Fiber** link = &ticker->first;
  while (*link != wanted) link = &(*link)->next;
  return *link;
}

Record& add(Thread& thread) {
  void* memory = private_memory::map(sizeof(Record));
  RETREAD_CHECK(memory != nullptr);
  Record& record = *new (memory) Record;
  record.id = thread.id;
  record.thread_pointer = thread.handle;
  record.vectors = address_of(&record.vector_area);
  record.thread = &thread;
  thread.fiber = link_to(nullptr) = &record;
  ticker->youngest = std::max(ticker->youngest, thread.id);
  return record;
}

void save_vectors(Record& record) {
  asm volatile("xsave64 %0" : "+m"(record.vector_area) : "a"(vector_components), "d"(0));
}

Address prepare_stack(Address top, Entry entry, void* argument) {
  constexpr std::size_t red_zone = 128;
  const Address stack = top - red_zone - sizeof(Fiber::Suspended);
  *pointer_to<Fiber::Suspended>(stack) = {0, 0, address_of(argument),           address_of(entry),
                                          0, 0, address_of(retread_begin_stack)};
  return stack;
}

void arrive() {
  Record& self = running();
  if (ended != nullptr) private_memory::unmap(std::exchange(ended, nullptr), sizeof(Record));
  close_side_stack(std::exchange(ended_side_stack, 0));
  asm volatile("xrstor64 %0" : : "m"(self.vector_area), "a"(vector_components), "d"(0));
  if (common_spare_stack == nullptr && self.thread->spare_stack != nullptr) use_spare_stack(*self.thread);
  self.came_at = ticker->last_pulse + 1;
  ticks::pulse();
}

Record& take_ready() {
  if (first_ready == nullptr) ticks::notify({Notice::Kind::stuck});
  while (first_ready == nullptr) kernel::sleep_for(kernel::nanoseconds_per_second);
  Record& next = *std::exchange(first_ready, first_ready->next_ready);
  next.is_ready = false;
  return next;
}

void leave_for(Record& next) {
  Record& self = running();
  // A thread pointer is also its own first word, so the compiler's copy of it is right again on return.
  if (can_write_fs) {
    asm volatile("wrfsbase %0" : : "r"(next.thread_pointer) : "memory");
  } else {
    kernel::call(SYS_arch_prctl, ARCH_SET_FS, next.thread_pointer);
  }
  ticker->running = &next;
  CurrentThread::anchor_of_fiber = next.thread->anchor;
  retread_switch_stack(&self.stack, next.stack);
}

void keep_frames(void* argument) {
  Loan& loan = *static_cast<Loan*>(argument);
  {
    const std::vector<std::byte> frames(pointer_to<std::byte>(loan.lender),
                                        pointer_to<std::byte>(loan.stack_end));
    const Address top = loan.stack_top != 0 ? loan.stack_top : loan.lender;
    retread_switch_stack(&loan.keeper, prepare_stack(top, loan.entry, loan.argument));
    std::memcpy(pointer_to(loan.lender), frames.data(), frames.size());
  }
  retread_switch_stack(&loan.keeper, loan.lender);
}

}  // namespace

void start(Thread& main) {
  can_write_fs = (getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0;
  ticker->running = &add(main);
  open_spare_stack(main);
  common_spare_stack = std::exchange(main.spare_stack, nullptr);
}

void create(Thread& thread, Address stack_top, Entry entry, void* argument) {
  Record& record = add(thread);
  record.entry = entry;
  record.argument = argument;
  save_vectors(record);
  const Entry begin = [](void* /*argument*/) {
    arrive();
    running().entry(running().argument);
  };
  record.stack = prepare_stack(stack_top, begin, nullptr);
  make_ready(thread);
}

void reveal() {
  if (!ticks::active()) return;
  constexpr int beyond_real_ids = 1 << 22;
  Record& self = running();
  self.recorded_id = self.thread->anchor != nullptr ? beyond_real_ids + static_cast<int>(number_of(self.id))
                                                    : *libc_thread::id_word(self.thread_pointer);
}

void make_ready(const Thread& thread) {
  Record& record = *static_cast<Record*>(thread.fiber);
  if (std::exchange(record.is_ready, true)) return;
  record.next_ready = nullptr;
  (first_ready == nullptr ? first_ready : last_ready->next_ready) = &record;
  last_ready = &record;
}

void yield() {
  Record& self = running();
  Record& next = take_ready();
  if (&next == &self) return;
  ticks::pulse();
  self.left_at = ticker->last_pulse;
  save_vectors(self);
  leave_for(next);
  arrive();
}

void exit(Address side_stack) {
  ended_side_stack = side_stack;
  Record& next = take_ready();
  ticks::pulse();
  ended = &running();
  link_to(ended) = ended->next;
  leave_for(next);
  __builtin_unreachable();
}

void forget_others() {
  Record& self = running();
  ticker->first = &self;
  ticker->youngest = self.id = ThreadId::main;
  self.next = first_ready = nullptr;
  self.events = 0;
}

void lend(Address stack_top, Address stack_end, Entry entry, void* argument) {
  Loan* loan = new Loan{stack_top, stack_end, entry, argument};
  Loan* outer = std::exchange(running().loan, loan);
  retread_switch_stack(&loan->lender, prepare_stack(address_of(loan + 1), keep_frames, loan));
  delete std::exchange(running().loan, outer);
}

void end_loan() {
  Address unused = 0;
  retread_switch_stack(&unused, running().loan->keeper);
  __builtin_unreachable();
}

bool share_spare_stack() { return common_spare_stack != nullptr; }

void note_fault(Thread& thread) {
  if (share_spare_stack()) thread.spare_stack = std::exchange(common_spare_stack, nullptr);
}

}  // namespace retread::fibers
