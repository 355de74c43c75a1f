#include "rewriter/elf_file.h"

#include <algorithm>

namespace retread::rewriter {
namespace {

// DT_RELRSZ and DT_RELR, which <elf.h> lacks before glibc 2.36.
constexpr std::int64_t packed_relocations_size_tag = 35;
constexpr std::int64_t packed_relocations_tag = 36;
constexpr std::size_t word_size = sizeof(std::uint64_t);

Interval interval_of(std::uint64_t begin, std::uint64_t size) {
  return {static_cast<Offset>(begin), static_cast<Offset>(begin + size)};
}

ElfLayout checked_layout(Bytes contents) {
  const std::optional<ElfLayout> layout = layout_of_file(contents);
  if (!layout) throw ScanError("it is not a whole x86-64 executable or shared library");
  for (const Elf64_Phdr& segment : layout->segments) {
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0 &&
        (segment.p_vaddr > INT32_MAX || segment.p_filesz > INT32_MAX - segment.p_vaddr)) {
      throw ScanError("its code is linked at addresses above 2 GiB");
    }
  }
  return *layout;
}

}  // namespace

ElfFile::ElfFile(Bytes contents) : contents_(contents), layout_(checked_layout(contents)) {
  position_independent_ = reinterpret_cast<const Elf64_Ehdr*>(contents.data())->e_type == ET_DYN;
  find_text();
  for (const Elf64_Phdr& segment : layout_.segments) {
    if (segment.p_type == PT_GNU_EH_FRAME) eh_frame_header_ = static_cast<Offset>(segment.p_vaddr);
    if (segment.p_type == PT_GNU_RELRO) {
      read_only_after_relocation_ = interval_of(segment.p_vaddr, segment.p_memsz);
    }
    if (segment.p_type == PT_DYNAMIC) read_dynamic_section(segment);
  }
  if (!position_independent_) find_unrelocated_pointers();
}

void ElfFile::find_text() {
  const auto& header = *reinterpret_cast<const Elf64_Ehdr*>(contents_.data());
  std::vector<Elf64_Shdr> sections;
  const std::size_t table_size = header.e_shnum * sizeof(Elf64_Shdr);
  if (table_size != 0 && header.e_shoff <= contents_.size() &&
      table_size <= contents_.size() - header.e_shoff) {
    sections.resize(header.e_shnum);
    std::memcpy(sections.data(), contents_.data() + header.e_shoff, table_size);
  }
  for (const Elf64_Phdr& segment : layout_.segments) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
    const Interval whole = interval_of(segment.p_vaddr, segment.p_filesz);
    if (sections.empty()) text_.push_back(whole);
    for (const Elf64_Shdr& section : sections) {
      if ((section.sh_flags & SHF_EXECINSTR) != 0 && whole.contains(section.sh_addr) &&
          section.sh_size <= whole.end - section.sh_addr) {
        text_.push_back(interval_of(section.sh_addr, section.sh_size));
      }
    }
  }
  std::ranges::sort(text_, {}, &Interval::begin);
}

bool ElfFile::is_text(std::uint64_t address) const {
  return std::ranges::any_of(text_, [address](Interval part) { return part.contains(address); });
}

bool ElfFile::is_constant(std::uint64_t address) const {
  if (read_only_after_relocation_.contains(address) || loader_slots_.contains(address)) return true;
  if (address <= UINT32_MAX && slots_.contains(static_cast<Offset>(address))) return true;
  return std::ranges::any_of(layout_.segments, [address](const Elf64_Phdr& segment) {
    return segment.p_type == PT_LOAD && (segment.p_flags & PF_W) == 0 &&
           address - segment.p_vaddr < segment.p_memsz;
  });
}

Bytes ElfFile::bytes_from(std::uint64_t address) const {
  for (const Elf64_Phdr& segment : layout_.segments) {
    const std::uint64_t skipped = address - segment.p_vaddr;
    if (segment.p_type == PT_LOAD && skipped < segment.p_filesz) {
      return contents_.subspan(segment.p_offset + skipped, segment.p_filesz - skipped);
    }
  }
  return {};
}

Bytes ElfFile::bytes_in(Interval interval) const {
  const Bytes bytes = bytes_from(interval.begin);
  return bytes.first(std::min<std::size_t>(bytes.size(), interval.size()));
}

std::string_view ElfFile::symbol_in_slot(Offset slot) const {
  const auto found = slots_.find(slot);
  return found == slots_.end() ? std::string_view() : found->second;
}

std::string_view ElfFile::string_at(std::uint64_t address) const {
  const Bytes bytes = bytes_from(address);
  const std::string_view rest(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  return rest.substr(0, rest.find('\0'));
}

void ElfFile::note_pointer(std::uint64_t value) {
  if (is_text(value)) code_pointers_.push_back(static_cast<Offset>(value));
}

void ElfFile::read_dynamic_section(const Elf64_Phdr& segment) {
  DynamicTags tags;
  for (std::size_t place = 0; place < segment.p_filesz; place += sizeof(Elf64_Dyn)) {
    const auto entry = read<Elf64_Dyn>(segment.p_vaddr + place);
    if (entry.d_tag == DT_NULL) break;
    tags[entry.d_tag] = entry.d_un.d_val;
  }
  if (tags.contains(DT_SONAME)) soname_ = string_at(tags[DT_STRTAB] + tags[DT_SONAME]);
  if (tags.contains(DT_PLTGOT)) loader_slots_ = interval_of(tags[DT_PLTGOT], 3 * word_size);
  for (const std::int64_t tag : {DT_INIT, DT_FINI}) {
    if (tags.contains(tag)) note_pointer(tags[tag]);
  }
  read_symbols(tags);
  read_relocations(tags[DT_RELA], tags[DT_RELASZ], tags);
  read_relocations(tags[DT_JMPREL], tags[DT_PLTRELSZ], tags);
  read_packed_relocations(tags[packed_relocations_tag], tags[packed_relocations_size_tag]);
}

// Only the hash tables tell how long the symbol table is.
std::uint32_t ElfFile::count_symbols(DynamicTags& tags) const {
  if (tags.contains(DT_HASH)) return read<std::uint32_t>(tags[DT_HASH] + 4);
  if (!tags.contains(DT_GNU_HASH)) return 0;
  struct GnuHashHeader {
    std::uint32_t bucket_count, first_symbol, filter_words, filter_shift;
  };
  const auto header = read<GnuHashHeader>(tags[DT_GNU_HASH]);
  const std::uint64_t buckets = tags[DT_GNU_HASH] + sizeof header + header.filter_words * word_size;
  const std::uint64_t chains = buckets + std::uint64_t{4} * header.bucket_count;
  std::uint32_t last = 0;
  for (std::uint64_t bucket = buckets; bucket < chains; bucket += 4) {
    last = std::max(last, read<std::uint32_t>(bucket));
  }
  if (last < header.first_symbol) return header.first_symbol;
  while ((read<std::uint32_t>(chains + std::uint64_t{4} * (last - header.first_symbol)) & 1U) == 0) ++last;
  return last + 1;
}

void ElfFile::read_symbols(DynamicTags& tags) {
  const std::uint32_t count = count_symbols(tags);
  for (std::uint32_t index = 1; index < count; ++index) {
    const auto symbol = read<Elf64_Sym>(tags[DT_SYMTAB] + index * sizeof(Elf64_Sym));
    const unsigned type = ELF64_ST_TYPE(symbol.st_info);
    if (symbol.st_shndx == SHN_UNDEF || type == STT_TLS || !is_text(symbol.st_value)) continue;
    note_pointer(symbol.st_value);
    if (type == STT_FUNC || type == STT_GNU_IFUNC) {
      exported_functions_.emplace(string_at(tags[DT_STRTAB] + symbol.st_name), symbol.st_value);
    }
  }
}

void ElfFile::read_relocations(std::uint64_t table, std::uint64_t size, DynamicTags& tags) {
  for (std::uint64_t place = 0; place < size; place += sizeof(Elf64_Rela)) {
    const auto relocation = read<Elf64_Rela>(table + place);
    const auto slot = static_cast<Offset>(relocation.r_offset);
    if (is_text(relocation.r_offset)) text_relocations_.push_back(slot);
    const auto type = ELF64_R_TYPE(relocation.r_info);
    if (type == R_X86_64_RELATIVE || type == R_X86_64_IRELATIVE) note_pointer(relocation.r_addend);
    if (type == R_X86_64_IRELATIVE) slots_.emplace(slot, std::string_view());
    if (type == R_X86_64_JUMP_SLOT || type == R_X86_64_GLOB_DAT) {
      const auto symbol =
          read<Elf64_Sym>(tags[DT_SYMTAB] + ELF64_R_SYM(relocation.r_info) * sizeof(Elf64_Sym));
      slots_.emplace(slot, string_at(tags[DT_STRTAB] + symbol.st_name));
    }
  }
}

// An even entry is the address of a pointer; an odd one is a bitmap of the 63 words that come next.
void ElfFile::read_packed_relocations(std::uint64_t table, std::uint64_t size) {
  std::uint64_t next = 0;
  for (std::uint64_t place = 0; place < size; place += word_size) {
    const auto entry = read<std::uint64_t>(table + place);
    if ((entry & 1U) == 0) {
      note_pointer(read<std::uint64_t>(entry));
      next = entry + word_size;
      continue;
    }
    for (unsigned bit = 1; bit < 64; ++bit, next += word_size) {
      if (((entry >> bit) & 1U) != 0) note_pointer(read<std::uint64_t>(next));
    }
  }
}

// A program linked at a fixed address has no relocations for its pointers, so any word may be one.
void ElfFile::find_unrelocated_pointers() {
  for (const Elf64_Phdr& segment : layout_.segments) {
    if (segment.p_type != PT_LOAD) continue;
    const std::uint64_t end = segment.p_vaddr + segment.p_filesz;
    const std::uint64_t header_size = segment.p_offset == 0 ? sizeof(Elf64_Ehdr) : 0;
    for (std::uint64_t place = round_up(segment.p_vaddr + header_size, word_size); place + word_size <= end;
         place += word_size) {
      if (!is_text(place)) note_pointer(read<std::uint64_t>(place));
    }
  }
}

}  // namespace retread::rewriter
