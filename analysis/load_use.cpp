#include "analysis/load_use.h"

#include "common/files.h"
#include "common/user_error.h"
#include "rewriter/imports.h"
#include "rewriter/taint.h"

namespace retread::analysis {
namespace {

using rewriter::Flow;
using rewriter::Instruction;

constexpr int farthest = 32;  // in instructions

// Whether the code goes straight to a failed assertion.
bool gives_up(const rewriter::ElfFile& file, rewriter::Offset offset) {
  for (int step = 0; step < farthest; ++step) {
    const std::optional<Instruction> next = rewriter::decode(file.bytes_from(offset), offset);
    if (!next || next->flow == Flow::branch) break;
    const std::string_view callee = next->is_call() ? rewriter::Imports(file).callee_of(*next) : "";
    if (callee == "abort" || callee == "__assert_fail") return true;
    // Any other call might never return, and then what follows it is other code.
    const bool prints =
        callee.find("printf") != std::string_view::npos || callee == "fwrite" || callee == "puts";
    if (next->is_call() ? !prints : !next->falls_through() && next->flow != Flow::jump) break;
    offset = next->flow == Flow::jump ? next->target : next->end();
  }
  return false;
}

// Nothing if the function returns the value. `offset` is that of the load, or a call's return address.
std::optional<LoadUse> use_in_function(const rewriter::ElfFile& file, rewriter::Offset offset, bool at_load,
                                       const std::set<std::uint64_t>& rivals) {
  Instruction returning;
  returning.reads = returning.changes = bit_of(rewriter::Register::rax);
  // The function's start is unknown, so rbp is taken for a frame pointer: push rbp; mov rbp, rsp.
  constexpr auto prologue_bytes = std::to_array<std::uint8_t>({0x55, 0x48, 0x89, 0xe5});
  const std::vector<Instruction> prologue = rewriter::decode_all(prologue_bytes, 0);
  const rewriter::StackFrame frame(prologue);
  rewriter::Taint loaded(frame);
  loaded.set_results(returning, !at_load);
  for (int step = 0; step < farthest; ++step) {
    const std::optional<Instruction> next = rewriter::decode(file.bytes_from(offset), offset);
    if (!next) break;
    if (next->mnemonic == ZYDIS_MNEMONIC_RET && loaded.in_value(returning)) return std::nullopt;
    const bool uses_it = (at_load && step == 0) || (!next->is_call() && loaded.in_value(*next));
    if (uses_it && next->flow == Flow::branch)
      return gives_up(file, next->target) || gives_up(file, next->end()) ? LoadUse::other : LoadUse::decides;
    if (next->accesses_memory() && loaded.in_address(*next)) return LoadUse::addresses;
    if (step != 0 && rivals.contains(offset)) break;
    if (!next->falls_through() && next->flow != Flow::jump) break;
    loaded.set_results(*next, uses_it);
    offset = next->flow == Flow::jump ? next->target : next->end();
  }
  return LoadUse::other;
}

}  // namespace

LoadUse use_of_load_at(const Stack& stack, const std::set<std::uint64_t>& rivals) try {
  const Frame* inner = nullptr;
  for (const Frame& frame : stack) {
    if (inner != nullptr && inner->offset == frame.offset) continue;  // inlined
    const bool at_load = std::exchange(inner, &frame) == nullptr;
    const MappedFile contents(frame.module);
    // A caller's frame names the last byte of its call.
    const auto offset = static_cast<rewriter::Offset>(frame.offset + (at_load ? 0 : 1));
    if (const auto use = use_in_function(rewriter::ElfFile(contents.bytes()), offset, at_load, rivals))
      return *use;
  }
  return LoadUse::other;
} catch (const UserError&) {
  return LoadUse::other;
} catch (const rewriter::ScanError&) {
  return LoadUse::other;
}

}  // namespace retread::analysis
