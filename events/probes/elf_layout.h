// What a module's program headers say, whether it is loaded or still a file.
#pragma once

#include <elf.h>

#include <optional>
#include <span>

#include "events/base/text.h"
#include "events/ids.h"

namespace retread {

struct ElfLayout {
  std::span<const Elf64_Phdr> segments;
  // The loaded pages, in the file's addresses.
  Address begin = 0;
  Address end = 0;
  std::size_t text_size = 0;  // of all executable segments
  BuildId build_id;
  bool holds_go = false;  // Go's linker has left its note
};

// Nothing unless the bytes are an x86-64 executable or shared library. In a file, every segment is checked to
// lie within it.
std::optional<ElfLayout> layout_of_file(std::span<const std::uint8_t> file);
std::optional<ElfLayout> layout_of_loaded(Address elf_header);

Text hexadecimal(const BuildId& build_id);

}  // namespace retread
