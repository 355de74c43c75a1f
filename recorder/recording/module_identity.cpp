#include "recorder/recording/module_identity.h"

#include <elfutils/libdwelf.h>
#include <fmt/core.h>
#include <gelf.h>
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <charconv>
#include <memory>

#include "common/files.h"
#include "common/user_error.h"
#include "events/probes/elf_layout.h"

namespace retread {
namespace {

UserError not_elf(const std::string& path) { return UserError(path + " is not a whole 64-bit ELF file"); }

// Reads rather than maps, since the file may shrink meanwhile.
std::uint64_t hash_range(const File& file, const std::string& path, std::uint64_t begin, std::uint64_t end,
                         std::uint64_t hash) {
  std::array<char, 1U << 16U> block{};
  while (begin < end) {
    const std::size_t size = std::min<std::uint64_t>(block.size(), end - begin);
    if (pread(file.get(), block.data(), size, static_cast<off_t>(begin)) != static_cast<ssize_t>(size)) {
      throw not_elf(path);
    }
    hash = XXH3_64bits_withSeed(block.data(), size, hash);
    begin += size;
  }
  return hash;
}

std::unique_ptr<Elf, int (*)(Elf*)> begin_elf(const File& file) {
  elf_version(EV_CURRENT);
  return {elf_begin(file.get(), ELF_C_READ, nullptr), elf_end};
}

std::string gnu_build_id(Elf* elf) {
  const void* bytes = nullptr;
  const ssize_t size = elf_kind(elf) != ELF_K_ELF ? 0 : dwelf_elf_gnu_build_id(elf, &bytes);
  if (size <= 0) return {};
  BuildId id;
  id.size = static_cast<std::uint8_t>(std::min<std::size_t>(size, id.bytes.size()));
  std::copy_n(static_cast<const std::uint8_t*>(bytes), id.size, id.bytes.begin());
  return build_id_text(id);
}

}  // namespace

std::string build_id_text(const BuildId& id) { return std::string(hexadecimal(id).view()); }

std::optional<BuildId> parse_build_id(std::string_view digits) {
  BuildId id;
  if (digits.empty() || digits.size() % 2 != 0 || digits.size() / 2 > id.bytes.size()) return std::nullopt;
  for (const char* pair = digits.begin(); pair != digits.end(); pair += 2) {
    if (std::from_chars(pair, pair + 2, id.bytes[id.size++], 16).ptr != pair + 2) return std::nullopt;
  }
  return id;
}

std::string build_id_of(const std::string& path) try {
  const File file = open_regular_file(path);
  return gnu_build_id(begin_elf(file).get());
} catch (const UserError&) {
  return {};
}

ModuleIdentity identify_module(const std::string& path) {
  const File file = open_regular_file(path);
  const auto elf = begin_elf(file);
  const Elf64_Ehdr* header = elf64_getehdr(elf.get());
  if (header == nullptr) throw not_elf(path);

  ModuleIdentity identity{gnu_build_id(elf.get()), header->e_entry};
  for (int index = 0; index < header->e_phnum; ++index) {
    GElf_Phdr segment;
    if (gelf_getphdr(elf.get(), index, &segment) == nullptr) throw not_elf(path);
    if (segment.p_type != PT_LOAD) continue;
    // The ELF header says where the sections are, which stripping changes.
    const std::uint64_t begin = std::max<std::uint64_t>(segment.p_offset, sizeof *header);
    identity.contents_hash =
        hash_range(file, path, begin, segment.p_offset + segment.p_filesz, identity.contents_hash);
  }
  return identity;
}

void check_unchanged(const RecordedModule& module) {
  const auto refusal = [&module](const std::string& cause) {
    return UserError(cause, fmt::format("put the recorded build (build id {}) back at that path, or into a "
                                        "folder that RETREAD_BINARIES names",
                                        module.build_id));
  };
  if (access(module.path.c_str(), F_OK) != 0 && errno == ENOENT) {
    throw refusal(
        fmt::format("the {} {} is missing", module.is_program ? "program" : "library", module.path));
  }
  ModuleIdentity now;
  try {
    now = identify_module(module.path);
  } catch (const UserError& error) {
    throw refusal(error.what());
  }
  const std::string changed = module.path + " has changed since it was recorded";
  if (!now.build_id.empty() && now.build_id != module.build_id) {
    throw refusal(fmt::format("{} (build id {:.8}…, now {:.8}…)", changed, module.build_id, now.build_id));
  }
  if (module.contents_hash && *module.contents_hash != now.contents_hash) {
    throw refusal(changed + " (its code or data differs)");
  }
}

}  // namespace retread
