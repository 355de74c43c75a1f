#include "tools/constraints/frame_rules.h"

#include <dwarf.h>
#include <elfutils/libdw.h>
#include <fcntl.h>

#include <cstdlib>
#include <memory>

#include "common/files.h"

namespace retread {
namespace {

constexpr int dwarf_rbp = 6;
constexpr int dwarf_rsp = 7;

FrameRule rule_of(Dwarf_Frame* frame) {
  Dwarf_Op* operations = nullptr;
  std::size_t count = 0;
  if (dwarf_frame_cfa(frame, &operations, &count) != 0 || count != 1 || operations->atom != DW_OP_bregx ||
      (operations->number != dwarf_rsp && operations->number != dwarf_rbp)) {
    return {};
  }
  FrameRule rule{operations->number == dwarf_rsp ? FrameRule::Base::sp : FrameRule::Base::bp,
                 static_cast<std::int32_t>(operations->number2)};
  std::array<Dwarf_Op, 3> room{};
  if (dwarf_frame_register(frame, dwarf_rbp, room.data(), &operations, &count) != 0) return {};
  if (count == 0) return rule;
  if (count != 2 || operations[0].atom != DW_OP_call_frame_cfa || operations[1].atom != DW_OP_plus_uconst)
    return {};
  rule.saved_bp = static_cast<std::int32_t>(operations[1].number);
  return rule.saved_bp < 0 ? rule : FrameRule();
}

}  // namespace

FrameRule frame_rule_at(const std::string& module_path, std::uint64_t offset) {
  const File file(open(module_path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  elf_version(EV_CURRENT);
  const std::unique_ptr<Elf, int (*)(Elf*)> elf(elf_begin(file.get(), ELF_C_READ, nullptr), elf_end);
  if (!elf) return {};
  const std::unique_ptr<Dwarf_CFI, int (*)(Dwarf_CFI*)> tables(dwarf_getcfi_elf(elf.get()), dwarf_cfi_end);
  Dwarf_Frame* found = nullptr;
  if (!tables || dwarf_cfi_addrframe(tables.get(), offset, &found) != 0) return {};
  const std::unique_ptr<Dwarf_Frame, void (*)(void*)> frame(found, std::free);
  return rule_of(frame.get());
}

}  // namespace retread
