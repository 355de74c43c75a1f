#include "rewriter/atomics.h"

#include <sys/syscall.h>

#include <algorithm>

#include "rewriter/atomic_idioms.h"

namespace retread::rewriter {
namespace {

using Scope = Value::Scope;

constexpr unsigned largest_plain_atomic = 8;
constexpr unsigned sync_word_size = 4;

void add_bytes(std::set<Value>& bytes, Value location, unsigned size) {
  for (; size > 0; --size, ++location.offset) bytes.insert(location);
}

bool overlaps(const std::set<Value>& bytes, Value location, unsigned size) {
  const auto next = bytes.lower_bound(location);
  return next != bytes.end() && next->root == location.root && next->offset < location.offset + size;
}

// struct pthread begins with a control block of 704 bytes and is smaller than a page. Few other structures
// in libc have atomic fields so far from their start.
bool lies_where_thread_fields_do(Value location) {
  constexpr std::int64_t control_block_size = 704;
  return (location.scope == Scope::function || location.scope == Scope::thread) &&
         location.offset >= control_block_size && location.offset < static_cast<std::int64_t>(page_size);
}

}  // namespace

Atomics::Atomics(const ElfFile& elf, Imports& imports, bool version_3)
    : elf_(elf), imports_(imports), version_3_(version_3) {
  for (const auto& [name, address] : elf.exported_functions()) {
    if (!version_3 && names_atomic_function(name)) atomic_functions_.insert(address);
  }
}

bool Atomics::may_synchronise(Code code) const {
  return takes_atomic_word(code) || std::ranges::any_of(code, [this](const Instruction& instruction) {
           return instruction.is_atomic() || acquires_guard(instruction, imports_) ||
                  (!version_3_ && calls_atomic_function(instruction, imports_)) ||
                  (instruction.has_immediate && instruction.immediate == SYS_futex);
         });
}

bool Atomics::is_pthread_once(Code code) const {
  if (!elf_.is_libc()) return false;
  const auto [first, last] = elf_.exported_functions().equal_range("pthread_once");
  return std::any_of(first, last, [&](const auto& symbol) { return symbol.second == code.front().address; });
}

// From glibc 2.41, one function without a name makes every cancellable system call. It begins by testing the
// thread's cancellation word, to which its first argument points.
bool Atomics::is_cancellable_call(Code code) const {
  const auto tests_argument = [](const Instruction& one) {
    return one.mnemonic == ZYDIS_MNEMONIC_TEST && one.accesses_memory() && one.memory.base == Register::rdi &&
           one.memory.displacement == 0;
  };
  constexpr std::size_t opening = 3;
  return elf_.is_libc() && !version_3_ && code.size() > opening &&
         std::ranges::any_of(code.first(opening), tests_argument) &&
         code[code.size() - 2].mnemonic == ZYDIS_MNEMONIC_SYSCALL;
}

Atomics::ByteSet Atomics::atomic_bytes(Code code, const Locations& locations) const {
  ByteSet bytes;
  for (std::size_t index = 0; index < code.size(); ++index) {
    if (code[index].is_atomic()) add_bytes(bytes, locations.operands[index], code[index].size);
  }
  for (const Value word : locations.sync_words) add_bytes(bytes, word, sync_word_size);
  for (const Value word : version_3_ ? std::vector<Value>() : locations.lent_words)
    add_bytes(bytes, word, sync_word_size);
  if (takes_atomic_word(code)) add_bytes(bytes, argument_in(Register::rdi), sync_word_size);
  return bytes;
}

Atomics::ByteSet Atomics::polled_bytes(Code code, const StackFrame& frame, const Locations& locations,
                                       std::span<const PollingLoad> loads, bool waits) const {
  ByteSet bytes;
  for (const auto& [index, load_waits] : loads) {
    if (load_waits != waits) continue;
    const Instruction& load = code[index];
    const bool is_private =
        load.memory.thread_local_segment || (frame.holds(load.memory) && !frame.may_escape(load));
    if (!is_private && may_be_shared(load, locations.operands[index]))
      add_bytes(bytes, locations.operands[index], load.size);
  }
  return bytes;
}

Atomics::ByteSet Atomics::double_checked_bytes(Code code, const StackFrame& frame, const Locations& locations,
                                               std::size_t lock) const {
  ByteSet before;
  ByteSet again;
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Value location = locations.operands[index];
    const Instruction& load = code[index];
    if (!may_be_shared(load, location) || load.memory.thread_local_segment || frame.holds(load.memory) ||
        location.scope == Scope::thread || !branch_decided_by(code, index, frame))
      continue;
    if (index < lock || overlaps(before, location, load.size))
      add_bytes(index < lock ? before : again, location, load.size);
  }
  return again;
}

void Atomics::learn_of_interrupts(Code code, const StackFrame& frame) {
  for (const std::int64_t offset : bits_raised_after_waiting(code, imports_))
    request_bit_fields_.insert(offset);
  if (!is_dispatch_loop(code)) return;
  for (std::size_t index = 0; index < code.size(); ++index) {
    if (const auto field = masked_field(code, index, frame)) interpreters_fields_.insert(*field);
  }
}

bool Atomics::polls_for_interrupts() const {
  return std::ranges::any_of(interpreters_fields_,
                             [this](Field one) { return raised_fields_.contains(one); });
}

void Atomics::learn_from(Code code, const StackFrame& frame) {
  for (const std::int64_t offset : flags_raised_after_waiting(code, frame, imports_))
    request_fields_.insert(offset);
  if (!version_3_) learn_of_interrupts(code, frame);
  const std::vector<PollingLoad> polling = find_polling_loads(code, frame, imports_);
  if (polling.empty() && !may_synchronise(code)) return;
  const Locations locations = find_locations(code, imports_);
  for (const Value byte : atomic_bytes(code, locations)) {
    if (byte.scope == Scope::module || byte.scope == Scope::thread) atomic_globals_.insert(byte);
    if (elf_.is_libc() && lies_where_thread_fields_do(byte)) thread_fields_.insert(byte.offset);
  }
  for (std::size_t index = 0; index < code.size() && !elf_.is_libc(); ++index) {
    const Value location = locations.operands[index];
    if (!code[index].is_atomic() || location.scope != Scope::function) continue;
    atomic_fields_.emplace(location.offset, code[index].size);
    if (code[index].mnemonic == ZYDIS_MNEMONIC_OR && code[index].has_immediate)
      raised_fields_.emplace(location.offset, code[index].size);
  }
  for (const bool waits : {true, false}) {
    for (const Value byte : polled_bytes(code, frame, locations, polling, waits)) {
      if (byte.scope == Scope::module) (waits ? polled_globals_ : sampled_globals_).insert(byte);
    }
  }
}

bool Atomics::is_thread_field(Value location) const {
  return lies_where_thread_fields_do(location) && thread_fields_.contains(location.offset);
}

bool Atomics::loads_atomic_field(const Instruction& instruction, Value location) const {
  const bool is_move = instruction.mnemonic == ZYDIS_MNEMONIC_MOV ||
                       instruction.mnemonic == ZYDIS_MNEMONIC_MOVZX ||
                       instruction.mnemonic == ZYDIS_MNEMONIC_MOVSXD;
  return is_move && instruction.loads && location.scope == Scope::function &&
         instruction.memory.index == Register::none &&
         atomic_fields_.contains({location.offset, instruction.size});
}

bool Atomics::loads_request(Code code, const StackFrame& frame) const {
  const Instruction& load = code.front();
  if (load.stores || load.memory.index != Register::none || frame.holds(load.memory)) return false;
  return (load.size == sizeof(int) && request_fields_.contains(load.memory.displacement)) ||
         (request_bit_fields_.contains(load.memory.displacement) && tests_low_bits(code));
}

bool Atomics::loads_interrupts(Code code, std::size_t index, const StackFrame& frame) const {
  const Field field(code[index].memory.displacement, code[index].size);
  return interpreters_fields_.contains(field) && raised_fields_.contains(field) &&
         masked_field(code, index, frame);
}

bool Atomics::may_be_shared(const Instruction& instruction, Value location) const {
  const bool constant = location.root == 0 && elf_.is_constant(location.offset);
  return instruction.accesses_memory() && !instruction.locked && instruction.flow == Flow::next &&
         instruction.size <= largest_plain_atomic && !constant;
}

std::vector<Likeness> Atomics::plain_accesses(Code code, const StackFrame& frame) const {
  std::vector<Likeness> found(code.size());
  const std::vector<PollingLoad> polling = find_polling_loads(code, frame, imports_);
  std::vector<std::size_t> by_idiom = unoptimised_atomic_accesses(code, frame);
  if (!version_3_) std::ranges::copy(loads_of_both_counts(code), std::back_inserter(by_idiom));
  const bool interprets = !(request_fields_.empty() && request_bit_fields_.empty()) && is_dispatch_loop(code);
  const std::size_t lock = version_3_ ? 0 : first_mutex_lock(code, imports_);
  if (!interprets && lock == 0 && polling.empty() && by_idiom.empty() && atomic_globals_.empty() &&
      atomic_fields_.empty() && polled_globals_.empty() && sampled_globals_.empty() &&
      !may_synchronise(code)) {
    return found;
  }
  const std::vector<bool> cheap =
      atomic_fields_.empty() ? std::vector<bool>(code.size()) : beside_slow_work(code, imports_);

  const Locations locations = find_locations(code, imports_);
  const ByteSet own_bytes = atomic_bytes(code, locations);
  const ByteSet polled = polled_bytes(code, frame, locations, polling, true);
  const ByteSet sampled = polled_bytes(code, frame, locations, polling, false);
  const ByteSet double_checked = lock != 0 ? double_checked_bytes(code, frame, locations, lock) : ByteSet();
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Value location = locations.operands[index];
    const auto touches = [&](const ByteSet& bytes) { return overlaps(bytes, location, code[index].size); };
    if (!may_be_shared(code[index], location)) continue;
    if (touches(own_bytes) || touches(atomic_globals_) || is_thread_field(location) ||
        (code[index].stores && touches(polled_globals_)) || std::ranges::count(by_idiom, index) != 0) {
      found[index] = Likeness::yes;
    } else if (touches(polled)) {
      const bool is_tested = std::ranges::count(polling, index, &PollingLoad::index) != 0 ||
                             branch_decided_by(code, index, frame);
      const bool loads_pointer = !code[index].stores && code[index].size == sizeof(Address);
      found[index] = loads_pointer && !is_tested ? Likeness::second_look : Likeness::yes;
    } else if (touches(sampled) || (code[index].stores && touches(sampled_globals_)) ||
               (!code[index].stores && touches(double_checked)) ||
               (cheap[index] && loads_atomic_field(code[index], location)) ||
               (interprets && loads_request(code.subspan(index), frame))) {
      found[index] = Likeness::perhaps;
    }
  }
  return found;
}

}  // namespace retread::rewriter
