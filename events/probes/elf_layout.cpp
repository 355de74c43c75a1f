#include "events/probes/elf_layout.h"

#include <algorithm>
#include <string_view>

#include "events/base/hash.h"

namespace retread {
namespace {

using Bytes = std::span<const std::uint8_t>;

constexpr bool fits(std::size_t offset, std::size_t size, std::size_t limit) {
  return offset <= limit && size <= limit - offset;
}

bool is_text(const Elf64_Phdr& segment) { return segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0; }

// Everything but the build id. `start` must hold the program headers.
std::optional<ElfLayout> read_segments(Bytes start) {
  if (start.size() < sizeof(Elf64_Ehdr)) return std::nullopt;
  const auto& header = *reinterpret_cast<const Elf64_Ehdr*>(start.data());
  if (std::string_view(reinterpret_cast<const char*>(header.e_ident), SELFMAG) != ELFMAG ||
      header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64 ||
      (header.e_type != ET_EXEC && header.e_type != ET_DYN) || header.e_phentsize != sizeof(Elf64_Phdr) ||
      header.e_phoff % alignof(Elf64_Phdr) != 0 ||
      !fits(header.e_phoff, header.e_phnum * sizeof(Elf64_Phdr), start.size())) {
    return std::nullopt;
  }
  ElfLayout layout;
  layout.segments = {reinterpret_cast<const Elf64_Phdr*>(start.data() + header.e_phoff), header.e_phnum};
  layout.begin = UINTPTR_MAX;
  for (const Elf64_Phdr& segment : layout.segments) {
    if (segment.p_type != PT_LOAD) continue;
    layout.begin = std::min(layout.begin, segment.p_vaddr / page_size * page_size);
    layout.end = std::max(layout.end, round_up(segment.p_vaddr + segment.p_memsz, page_size));
    if (is_text(segment)) layout.text_size += segment.p_filesz;
  }
  if (layout.begin >= layout.end) return std::nullopt;
  return layout;
}

BuildId to_build_id(Bytes bytes) {
  BuildId id;
  id.size = static_cast<std::uint8_t>(std::min(bytes.size(), id.bytes.size()));
  std::copy_n(bytes.begin(), id.size, id.bytes.begin());
  return id;
}

Bytes find_note(Bytes notes, std::size_t alignment, std::string_view owner, std::uint32_t type) {
  while (notes.size() >= sizeof(Elf64_Nhdr) && address_of(notes.data()) % alignof(Elf64_Nhdr) == 0) {
    const auto& note = *reinterpret_cast<const Elf64_Nhdr*>(notes.data());
    const std::size_t description = round_up(sizeof note + note.n_namesz, alignment);
    if (!fits(description, note.n_descsz, notes.size())) break;
    const std::string_view name(reinterpret_cast<const char*>(&note + 1), note.n_namesz);
    if (note.n_type == type && name == owner) return notes.subspan(description, note.n_descsz);
    notes = notes.subspan(std::min(round_up(description + note.n_descsz, alignment), notes.size()));
  }
  return {};
}

template <typename Contents>
Bytes find_note(const ElfLayout& layout, Contents contents_of, std::string_view owner, std::uint32_t type) {
  for (const Elf64_Phdr& segment : layout.segments) {
    if (segment.p_type != PT_NOTE) continue;
    const Bytes found = find_note(contents_of(segment), segment.p_align == 8 ? 8 : 4, owner, type);
    if (!found.empty()) return found;
  }
  return {};
}

template <typename Contents>
BuildId build_id_of(const ElfLayout& layout, Contents contents_of) {
  if (const Bytes id = find_note(layout, contents_of, {"GNU\0", 4}, NT_GNU_BUILD_ID); !id.empty())
    return to_build_id(id);
  std::uint64_t hash = 0;
  for (const Elf64_Phdr& segment : layout.segments) {
    if (!is_text(segment)) continue;
    Bytes code = contents_of(segment);
    // Stripping changes the ELF header, which some linkers put into the text segment.
    if (segment.p_offset == 0) code = code.subspan(std::min(sizeof(Elf64_Ehdr), code.size()));
    hash = hash_bytes(code.data(), code.size(), hash);
  }
  return to_build_id({reinterpret_cast<const std::uint8_t*>(&hash), sizeof hash});
}

template <typename Contents>
void identify(ElfLayout& layout, Contents contents_of) {
  constexpr std::uint32_t go_build_id = 4;
  layout.build_id = build_id_of(layout, contents_of);
  layout.holds_go = !find_note(layout, contents_of, {"Go\0\0", 4}, go_build_id).empty();
}

}  // namespace

std::optional<ElfLayout> layout_of_file(Bytes file) {
  std::optional<ElfLayout> layout = read_segments(file);
  const auto in_file = [&](const Elf64_Phdr& segment) {
    return segment.p_filesz == 0 || fits(segment.p_offset, segment.p_filesz, file.size());
  };
  if (!layout || !std::ranges::all_of(layout->segments, in_file)) return std::nullopt;
  identify(*layout, [&](const Elf64_Phdr& segment) {
    return segment.p_filesz == 0 ? Bytes() : file.subspan(segment.p_offset, segment.p_filesz);
  });
  return layout;
}

std::optional<ElfLayout> layout_of_loaded(Address elf_header) {
  // Only the first page is certain to be mapped.
  std::optional<ElfLayout> layout = read_segments({pointer_to<const std::uint8_t>(elf_header), page_size});
  if (!layout) return std::nullopt;
  const Address base = elf_header - layout->begin;
  identify(*layout, [&](const Elf64_Phdr& segment) {
    return Bytes(pointer_to<const std::uint8_t>(base + segment.p_vaddr), segment.p_filesz);
  });
  return layout;
}

Text hexadecimal(const BuildId& build_id) {
  Text text;
  for (const std::uint8_t byte : std::span(build_id.bytes).first(build_id.size)) text << Hex{byte, 2};
  return text;
}

}  // namespace retread
