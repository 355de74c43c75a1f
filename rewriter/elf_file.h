// The parts of an ELF file that stripping leaves alone.
#pragma once

#include <cstdint>
#include <cstring>
#include <span>
#include <stdexcept>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "events/probes/elf_layout.h"

namespace retread::rewriter {

// An address in the ELF file.
using Offset = std::uint32_t;
using Bytes = std::span<const std::uint8_t>;

struct Interval {
  Offset begin = 0;
  Offset end = 0;

  [[nodiscard]] bool contains(std::uint64_t address) const { return address >= begin && address < end; }
  [[nodiscard]] Offset size() const { return end - begin; }
};

// The file cannot be rewritten; the message says why.
class ScanError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class ElfFile {
 public:
  // `contents` must outlive the object.
  explicit ElfFile(Bytes contents);

  [[nodiscard]] const ElfLayout& layout() const { return layout_; }
  [[nodiscard]] bool position_independent() const { return position_independent_; }
  [[nodiscard]] bool is_libc() const { return soname_ == "libc.so.6"; }
  // Zero if there is none.
  [[nodiscard]] Offset eh_frame_header() const { return eh_frame_header_; }

  // Executable sections, sorted; the executable segments if the section headers are gone.
  [[nodiscard]] const std::vector<Interval>& text() const { return text_; }
  [[nodiscard]] bool is_text(std::uint64_t address) const;
  // Whether the program cannot change it: read-only data and the global offset table.
  [[nodiscard]] bool is_constant(std::uint64_t address) const;

  // From `address` to the end of its segment's contents; empty if the file holds nothing there.
  [[nodiscard]] Bytes bytes_from(std::uint64_t address) const;
  [[nodiscard]] Bytes bytes_in(Interval interval) const;

  template <typename T>
  [[nodiscard]] T read(std::uint64_t address) const {
    const Bytes bytes = bytes_from(address);
    if (bytes.size() < sizeof(T)) throw ScanError("one of its tables points outside the file");
    T value;
    std::memcpy(&value, bytes.data(), sizeof value);
    return value;
  }

  // The symbol whose address the loader stores at `slot`, or nothing.
  [[nodiscard]] std::string_view symbol_in_slot(Offset slot) const;
  [[nodiscard]] const std::unordered_multimap<std::string_view, Offset>& exported_functions() const {
    return exported_functions_;
  }
  // Addresses in the text that the file's data, or the loader, refers to.
  [[nodiscard]] const std::vector<Offset>& code_pointers() const { return code_pointers_; }
  // Places in the text that the loader writes to.
  [[nodiscard]] const std::vector<Offset>& text_relocations() const { return text_relocations_; }

 private:
  using DynamicTags = std::unordered_map<std::int64_t, std::uint64_t>;

  void find_text();
  void read_dynamic_section(const Elf64_Phdr& segment);
  void read_symbols(DynamicTags& tags);
  void read_relocations(std::uint64_t table, std::uint64_t size, DynamicTags& tags);
  void read_packed_relocations(std::uint64_t table, std::uint64_t size);
  void find_unrelocated_pointers();
  void note_pointer(std::uint64_t value);
  [[nodiscard]] std::uint32_t count_symbols(DynamicTags& tags) const;
  [[nodiscard]] std::string_view string_at(std::uint64_t address) const;

  Bytes contents_;
  ElfLayout layout_;
  bool position_independent_ = false;
  std::string_view soname_;
  Offset eh_frame_header_ = 0;
  Interval read_only_after_relocation_;
  Interval loader_slots_;
  std::vector<Interval> text_;
  std::unordered_map<Offset, std::string_view> slots_;
  std::unordered_multimap<std::string_view, Offset> exported_functions_;
  std::vector<Offset> code_pointers_;
  std::vector<Offset> text_relocations_;
};

}  // namespace retread::rewriter
