#include "rewriter/unwind_tables.h"

#include <dwarf.h>

#include <algorithm>
#include <string>

namespace retread::rewriter {
namespace {

class Cursor {
 public:
  Cursor(const ElfFile& elf, std::uint64_t address) : elf_(elf), address_(address) {}

  [[nodiscard]] std::uint64_t address() const { return address_; }

  template <typename T>
  T fixed() {
    address_ += sizeof(T);
    return elf_.read<T>(address_ - sizeof(T));
  }
  std::uint8_t byte() { return fixed<std::uint8_t>(); }

  std::uint64_t leb128(bool is_signed = false) {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
      const std::uint64_t part = byte();
      value |= (part & 0x7fU) << shift;
      if ((part & 0x80U) != 0) continue;
      return is_signed && (part & 0x40U) != 0 && shift < 57 ? value | (UINT64_MAX << (shift + 7)) : value;
    }
    throw ScanError("its unwind tables hold an overlong number");
  }

  // A number in one of the DW_EH_PE formats.
  std::uint64_t number(std::uint8_t encoding) {
    switch (encoding & 0x0fU) {
      case DW_EH_PE_uleb128:
        return leb128();
      case DW_EH_PE_sleb128:
        return leb128(true);
      case DW_EH_PE_udata2:
        return fixed<std::uint16_t>();
      case DW_EH_PE_sdata2:
        return fixed<std::int16_t>();
      case DW_EH_PE_udata4:
        return fixed<std::uint32_t>();
      case DW_EH_PE_sdata4:
        return fixed<std::int32_t>();
      default:
        return fixed<std::uint64_t>();
    }
  }

  std::uint64_t pointer(std::uint8_t encoding) {
    const std::uint64_t place = address_;
    const std::uint64_t value = number(encoding);
    if (value == 0) return 0;
    if ((encoding & 0x70U) == DW_EH_PE_datarel) return value + elf_.eh_frame_header();
    return (encoding & 0x70U) == DW_EH_PE_pcrel ? value + place : value;
  }

 private:
  const ElfFile& elf_;
  std::uint64_t address_;
};

// What a common information entry says about the frame descriptions that refer to it.
struct CommonInformation {
  std::uint8_t pointer_encoding = DW_EH_PE_absptr;
  std::uint8_t data_encoding = DW_EH_PE_omit;
  bool signal_frame = false;
};

CommonInformation read_common_information(Cursor cursor) {
  cursor.fixed<std::uint64_t>();  // length and id
  const std::uint8_t version = cursor.byte();
  std::string augmentation;
  while (const std::uint8_t letter = cursor.byte()) augmentation.push_back(static_cast<char>(letter));
  cursor.leb128();                                             // code alignment
  cursor.leb128();                                             // data alignment
  version == 1 ? void(cursor.byte()) : void(cursor.leb128());  // return address register

  CommonInformation information;
  for (const char letter : augmentation) {
    if (letter == 'z') cursor.leb128();
    if (letter == 'P') cursor.number(cursor.byte());
    if (letter == 'L') information.data_encoding = cursor.byte();
    if (letter == 'R') information.pointer_encoding = cursor.byte();
    if (letter == 'S') information.signal_frame = true;
  }
  return information;
}

// The call-site table that C, C++, Rust and Ada share.
void read_landing_pads(const ElfFile& elf, std::uint64_t data, std::uint64_t function,
                       std::vector<Offset>& pads) {
  Cursor cursor(elf, data);
  const std::uint8_t base_encoding = cursor.byte();
  const std::uint64_t base = base_encoding == DW_EH_PE_omit ? function : cursor.pointer(base_encoding);
  if (cursor.byte() != DW_EH_PE_omit) cursor.leb128();  // type table
  const std::uint8_t encoding = cursor.byte();
  const std::uint64_t size = cursor.leb128();
  for (const std::uint64_t start = cursor.address(); cursor.address() - start < size;) {
    cursor.number(encoding);  // start of the calls
    cursor.number(encoding);  // their length
    const std::uint64_t pad = cursor.number(encoding);
    cursor.leb128();  // action
    if (pad != 0 && elf.is_text(base + pad)) pads.push_back(static_cast<Offset>(base + pad));
  }
}

void read_frame_description(const ElfFile& elf, std::uint64_t address, UnwindTables& tables) {
  Cursor cursor(elf, address);
  cursor.fixed<std::uint32_t>();  // length
  const std::uint64_t link = cursor.address();
  const CommonInformation common = read_common_information({elf, link - cursor.fixed<std::uint32_t>()});
  const std::uint64_t begin = cursor.pointer(common.pointer_encoding);
  const std::uint64_t size = cursor.number(common.pointer_encoding);
  const bool in_text = std::ranges::any_of(
      elf.text(), [&](Interval part) { return part.contains(begin) && size <= part.end - begin; });
  if (size == 0 || !in_text) return;
  (common.signal_frame ? tables.signal_trampolines : tables.functions)
      .push_back({static_cast<Offset>(begin), static_cast<Offset>(begin + size)});
  if (common.data_encoding == DW_EH_PE_omit) return;
  cursor.leb128();  // size of the augmentation
  if (const std::uint64_t data = cursor.pointer(common.data_encoding)) {
    read_landing_pads(elf, data, begin, tables.landing_pads);
  }
}

void merge_overlapping(std::vector<Interval>& functions) {
  std::ranges::sort(functions, {}, &Interval::begin);
  std::vector<Interval> merged;
  for (const Interval function : functions) {
    if (!merged.empty() && function.begin < merged.back().end) {
      merged.back().end = std::max(merged.back().end, function.end);
    } else {
      merged.push_back(function);
    }
  }
  functions = std::move(merged);
}

}  // namespace

UnwindTables read_unwind_tables(const ElfFile& elf) {
  UnwindTables tables;
  if (elf.eh_frame_header() == 0) return tables;
  Cursor cursor(elf, elf.eh_frame_header());
  if (cursor.byte() != 1) throw ScanError("its .eh_frame_hdr has an unknown version");
  const std::uint8_t frame_encoding = cursor.byte();
  const std::uint8_t count_encoding = cursor.byte();
  const std::uint8_t table_encoding = cursor.byte();
  if (count_encoding == DW_EH_PE_omit || table_encoding == DW_EH_PE_omit) return tables;
  cursor.pointer(frame_encoding);
  for (std::uint64_t left = cursor.number(count_encoding); left > 0; --left) {
    cursor.pointer(table_encoding);  // the function, which its description repeats
    read_frame_description(elf, cursor.pointer(table_encoding), tables);
  }
  merge_overlapping(tables.functions);
  return tables;
}

}  // namespace retread::rewriter
