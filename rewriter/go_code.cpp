#include "rewriter/go_code.h"

#include <algorithm>

namespace retread::rewriter {
namespace {

struct TableHeader {
  // Four bytes for the version, two zeros, and the sizes of the shortest instruction and of a pointer.
  static constexpr std::uint64_t of_go_1_18 = 0x0801'0000'ffff'fff0;
  static constexpr std::uint64_t of_go_1_20 = of_go_1_18 + 1;

  std::uint64_t magic;
  std::uint64_t function_count;
  std::array<std::uint64_t, 6> other_parts;
  std::uint64_t functions;  // from the header's start
};

// Where each function begins in Go's part of the text, and where the last one ends. Empty if this is no
// table.
std::vector<Offset> read_starts(const ElfFile& elf, Offset address) {
  const auto header = elf.read<TableHeader>(address);
  constexpr std::size_t entry_size = 2 * sizeof(Offset);
  const Bytes entries = elf.bytes_from(address + header.functions);
  if (header.function_count == 0 || header.function_count >= entries.size() / entry_size) return {};
  std::vector<Offset> starts(header.function_count + 1);
  for (std::size_t index = 0; index < starts.size(); ++index)
    std::memcpy(&starts[index], &entries[index * entry_size], sizeof(Offset));
  return std::ranges::is_sorted(starts) ? starts : std::vector<Offset>();
}

// Not every version or linker leaves that address in the header, but the runtime has a pointer to it. Only
// the right one has the linker's padding before most functions.
std::optional<Offset> find_start_of_text(const ElfFile& elf, std::span<const Offset> starts) {
  constexpr std::size_t samples = 256;
  constexpr std::uint8_t padding = 0xcc;
  for (const Offset candidate : elf.code_pointers()) {
    const Bytes text = elf.bytes_from(candidate);
    if (text.size() < starts.back() || !elf.is_text(std::uint64_t{candidate} + starts.back() - 1)) continue;
    std::size_t padded = 0;
    for (std::size_t sample = 0; sample < samples; ++sample) {
      const Offset start = starts[sample * starts.size() / samples];
      padded += start != 0 && text[start - 1] == padding ? 1 : 0;
    }
    if (padded > samples * 3 / 4) return candidate;
  }
  return std::nullopt;
}

// A program may hold other programs as data, whose tables fit no text.
std::vector<Interval> functions_in_table(const ElfFile& elf, Offset address) {
  const std::vector<Offset> starts = read_starts(elf, address);
  const std::optional<Offset> text = starts.empty() ? std::nullopt : find_start_of_text(elf, starts);
  std::vector<Interval> functions;
  for (std::size_t index = 1; text && index < starts.size(); ++index) {
    if (starts[index - 1] != starts[index])
      functions.push_back({*text + starts[index - 1], *text + starts[index]});
  }
  return functions;
}

}  // namespace

std::vector<Interval> find_go_functions(const ElfFile& elf) {
  if (!elf.layout().holds_go) return {};
  for (const Elf64_Phdr& segment : elf.layout().segments) {
    if (segment.p_type != PT_LOAD) continue;
    const auto begin = static_cast<Offset>(round_up(segment.p_vaddr, alignof(TableHeader)));
    const Bytes bytes = elf.bytes_from(begin);
    for (std::size_t place = 0; place + sizeof(TableHeader) <= bytes.size(); place += alignof(TableHeader)) {
      std::uint64_t magic = 0;
      std::memcpy(&magic, &bytes[place], sizeof magic);
      if (magic != TableHeader::of_go_1_18 && magic != TableHeader::of_go_1_20) continue;
      std::vector<Interval> functions = functions_in_table(elf, static_cast<Offset>(begin + place));
      if (!functions.empty()) return functions;
    }
  }
  throw ScanError("it is written in Go, and has no table of functions as from Go 1.18");
}

bool checks_its_stack(Code code) {
  constexpr std::size_t longest_check = 4;
  constexpr std::int32_t stack_guard = 16;
  return std::ranges::any_of(code.first(std::min(code.size(), longest_check)), [](const Instruction& one) {
    return one.mnemonic == ZYDIS_MNEMONIC_CMP && one.loads && one.memory.base == Register::r14 &&
           one.memory.displacement == stack_guard;
  });
}

}  // namespace retread::rewriter
