#include "supervisor/inspect/unwinder.h"

#include <Zydis/Zydis.h>
#include <libunwind-ptrace.h>
#include <ucontext.h>

#include <map>

// libunwind exports this for profilers, but declares it in no header.
// NOLINTNEXTLINE(*-reserved-identifier,*-identifier-naming)
extern "C" int _Ux86_64_dwarf_search_unwind_table(unw_addr_space_t, unw_word_t, unw_dyn_info_t*,
                                                  unw_proc_info_t*, int, void*);

namespace retread {
namespace {

using RegisterField = decltype(&CpuRegisters::rax);
using R = CpuRegisters;

constexpr std::array in_dwarf_order{&R::rax, &R::rdx, &R::rcx, &R::rbx, &R::rsi, &R::rdi,
                                    &R::rbp, &R::rsp, &R::r8,  &R::r9,  &R::r10, &R::r11,
                                    &R::r12, &R::r13, &R::r14, &R::r15, &R::rip};
constexpr std::array in_signal_order{&R::r8,  &R::r9,  &R::r10, &R::r11, &R::r12, &R::r13,
                                     &R::r14, &R::r15, &R::rdi, &R::rsi, &R::rbp, &R::rbx,
                                     &R::rdx, &R::rax, &R::rcx, &R::rsp, &R::rip};

// libunwind-ptrace keeps the callbacks' argument for itself.
struct UnwindStart {
  const ProcessMemory* memory;
  const RuntimeView* view;
  CpuRegisters registers;
};
thread_local UnwindStart unwind_start;

int read_memory_word(unw_addr_space_t /*space*/, unw_word_t address, unw_word_t* value, int writes,
                     void* /*argument*/) {
  const bool read = writes == 0 && unwind_start.memory->read(address, {reinterpret_cast<char*>(value),
                                                                       sizeof *value}) == sizeof *value;
  return read ? 0 : -UNW_EINVAL;
}

int read_register(unw_addr_space_t /*space*/, unw_regnum_t number, unw_word_t* value, int writes,
                  void* /*argument*/) {
  if (writes != 0 || static_cast<std::size_t>(number) >= in_dwarf_order.size()) return -UNW_EBADREG;
  *value = unwind_start.registers.*in_dwarf_order[number];
  return 0;
}

// The runtime's tables are read from memory, since a restored process has them in no file.
int find_procedure(unw_addr_space_t space, unw_word_t pc, unw_proc_info_t* procedure, int with_rules,
                   void* argument) {
  const Address header = unwind_start.view->in_runtime(pc) ? unwind_start.view->runtime_unwind_table() : 0;
  if (header == 0) return _UPT_find_proc_info(space, pc, procedure, with_rules, argument);
  // As linkers write it: four bytes of encodings, a pointer and a count of four bytes each, and then the
  // pairs.
  unw_dyn_info_t table{};
  table.start_ip = pc;
  table.end_ip = pc + 1;
  table.format = UNW_INFO_FORMAT_REMOTE_TABLE;
  table.u.rti.segbase = header;
  table.u.rti.table_len = unwind_start.memory->get<std::uint32_t>(header + 8);
  table.u.rti.table_data = header + 12;
  return _Ux86_64_dwarf_search_unwind_table(space, pc, &table, procedure, with_rules, argument);
}

RegisterField field_of(const ZydisDecodedOperand& operand) {
  if (operand.type != ZYDIS_OPERAND_TYPE_REGISTER ||
      ZydisRegisterGetClass(operand.reg.value) != ZYDIS_REGCLASS_GPR64)
    return nullptr;
  return in_hardware_order[ZydisRegisterGetId(operand.reg.value)];
}

// A stub puts back what it has borrowed, so following its moves, pushes and pops to its end gives the
// program's registers.
class StubFollower {
 public:
  StubFollower(const ProcessMemory& memory, CpuRegisters& registers)
      : memory_(memory), registers_(registers) {}

  // False at a jump.
  bool follow_one() {
    const auto code = memory_.get<std::array<std::uint8_t, ZYDIS_MAX_INSTRUCTION_LENGTH>>(registers_.rip);
    ZydisDisassembledInstruction decoded;
    if (!ZYAN_SUCCESS(ZydisDisassembleIntel(ZYDIS_MACHINE_MODE_LONG_64, registers_.rip, code.data(),
                                            code.size(), &decoded)))
      return false;
    registers_.rip += decoded.info.length;
    const RegisterField first = field_of(decoded.operands[0]);
    const ZydisDecodedOperand& second = decoded.operands[1];
    switch (decoded.info.mnemonic) {
      case ZYDIS_MNEMONIC_PUSH:
        pushed_[registers_.rsp -= sizeof(Address)] = first == nullptr ? 0 : registers_.*first;
        break;
      case ZYDIS_MNEMONIC_POP:
        if (first != nullptr)
          registers_.*first =
              pushed_.try_emplace(registers_.rsp, memory_.get<Address>(registers_.rsp)).first->second;
        registers_.rsp += sizeof(Address);
        break;
      case ZYDIS_MNEMONIC_MOV:
        if (first != nullptr && field_of(second) != nullptr) registers_.*first = registers_.*field_of(second);
        break;
      case ZYDIS_MNEMONIC_LEA:
        if (first == &R::rsp) registers_.rsp += second.mem.disp.value;
        break;
      default:
        return decoded.info.mnemonic != ZYDIS_MNEMONIC_JMP && decoded.info.mnemonic != ZYDIS_MNEMONIC_RET;
    }
    return true;
  }

 private:
  const ProcessMemory& memory_;
  CpuRegisters& registers_;
  std::map<Address, Address> pushed_;
};

bool is_signal_return(const ProcessMemory& memory, Address pc) {
  // mov rax, __NR_rt_sigreturn; syscall
  constexpr std::array<std::uint8_t, 9> code{0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0, 0x0f, 0x05};
  return memory.get<std::remove_const_t<decltype(code)>>(pc) == code;
}

}  // namespace

struct Unwinder::Library {
  explicit Library(pid_t task) : files(_UPT_create(task)) {
    unw_accessors_t accessors = _UPT_accessors;
    accessors.find_proc_info = find_procedure;
    accessors.access_mem = read_memory_word;
    accessors.access_reg = read_register;
    space = unw_create_addr_space(&accessors, 0);
    unw_set_caching_policy(space, UNW_CACHE_GLOBAL);
  }
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() {
    unw_destroy_addr_space(space);
    _UPT_destroy(files);
  }

  void* files;
  unw_addr_space_t space;
};

Unwinder::Unwinder(pid_t task, const ProcessMemory& memory, const RuntimeView& view)
    : memory_(memory), view_(view), library_(std::make_unique<Library>(task)) {}

Unwinder::~Unwinder() = default;

Unwinder::Frame Unwinder::outside_cache(Frame frame, bool looks_ahead) const {
  const std::optional<CachePlace> start = view_.place_in_cache(frame.registers.rip);
  if (!start) return frame;
  constexpr int longest_stubs = 64;
  CpuRegisters followed = frame.registers;
  StubFollower follower(memory_, followed);
  Address original = start->original;
  for (int count = 0; !start->exact && count < longest_stubs && follower.follow_one(); ++count) {
    const std::optional<CachePlace> place = view_.place_in_cache(followed.rip);
    if (place && place->exact) {
      frame.registers = followed;
      if (looks_ahead) original = place->original;
      break;
    }
  }
  frame.registers.rip = original;
  return {frame.registers, false};
}

std::optional<Unwinder::Frame> Unwinder::caller_of(const Frame& frame) {
  Frame caller{frame.registers, true};
  if (is_signal_return(memory_, frame.registers.rip)) {
    const auto saved = memory_.get<mcontext_t>(frame.registers.rsp + offsetof(ucontext_t, uc_mcontext));
    for (std::size_t index = 0; index < in_signal_order.size(); ++index)
      caller.registers.*in_signal_order[index] = saved.gregs[index];
    caller.at_return_address = false;
    return caller;
  }
  if (const Mapping* mapping = view_.mapping_at(frame.instruction());
      mapping == nullptr || !mapping->executable) {
    // A call through a bad pointer has left its return address, and nothing else.
    if (frame.at_return_address) return std::nullopt;
    caller.registers.rip = memory_.get<Address>(frame.registers.rsp);
    caller.registers.rsp += sizeof(Address);
    return caller;
  }
  unwind_start = {&memory_, &view_, frame.registers};
  unwind_start.registers.rip = frame.instruction();
  unw_cursor_t cursor;
  if (unw_init_remote(&cursor, library_->space, library_->files) != 0 || unw_step(&cursor) <= 0)
    return std::nullopt;
  for (std::size_t number = 0; number < in_dwarf_order.size(); ++number) {
    unw_word_t value = 0;
    if (unw_get_reg(&cursor, static_cast<unw_regnum_t>(number), &value) == 0)
      caller.registers.*in_dwarf_order[number] = value;
  }
  return caller.registers.rip == 0 ? std::nullopt : std::optional(caller);
}

CpuRegisters Unwinder::as_program_sees(const CpuRegisters& real) {
  Frame frame{real};
  constexpr int deepest_runtime = 64;
  for (int depth = 0; depth < deepest_runtime && view_.in_runtime(frame.registers.rip); ++depth) {
    std::optional<Frame> caller = caller_of(frame);
    if (!caller) break;
    CpuRegisters& registers = caller->registers;
    if (caller->at_return_address && !view_.in_runtime(registers.rip) &&
        !view_.place_in_cache(registers.rip)) {
      // The hook of a full stub only claims to have been called from there; see probe.h.
      constexpr Address stub_depth = 128 + 2 * sizeof(Address);
      const bool is_full_stub = memory_.get<Address>(registers.rsp - stub_depth) == registers.rip &&
                                memory_.get<Address>(registers.rsp - sizeof(Address)) != registers.rip;
      if (!is_full_stub) break;
      registers.rsp -= stub_depth;
      registers.rip = memory_.get<Address>(registers.rsp - sizeof(Address));
    }
    frame = *caller;
  }
  return outside_cache(frame, true).registers;
}

std::vector<Unwinder::Frame> Unwinder::frames(const CpuRegisters& real, std::size_t most) {
  std::vector<Frame> found;
  for (std::optional<Frame> frame = Frame{real}; frame && found.size() < most;
       frame = caller_of(found.back())) {
    found.push_back(outside_cache(*frame));
  }
  return found;
}

}  // namespace retread
