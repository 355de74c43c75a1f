#include "runtime/dynamic_symbols.h"

#include <dlfcn.h>

#include <algorithm>

namespace retread {

link_map* link_map_at(Address address) {
  Dl_info info{};
  void* module = nullptr;
  const bool found = dladdr1(pointer_to(address), &info, &module, RTLD_DL_LINKMAP) != 0;
  return found ? static_cast<link_map*>(module) : nullptr;
}

DynamicSymbols::DynamicSymbols(const link_map& module) : base_(module.l_addr) {
  struct HashHeader {
    std::uint32_t bucket_count, first_hashed, filter_words, filter_shift;
  };
  for (const Elf64_Dyn* entry = module.l_ld; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
    // The loader relocates these unless they are read-only.
    const Address place = entry->d_un.d_ptr + (entry->d_un.d_ptr < base_ ? base_ : 0);
    if (entry->d_tag == DT_SYMTAB) symbols_ = pointer_to<Elf64_Sym>(place);
    if (entry->d_tag == DT_STRTAB) names_ = pointer_to<const char>(place);
    if (entry->d_tag != DT_GNU_HASH) continue;
    const auto& header = *pointer_to<const HashHeader>(place);
    buckets_ = {
        pointer_to<const std::uint32_t>(place + sizeof header + header.filter_words * sizeof(Address)),
        header.bucket_count};
    first_hashed_ = header.first_hashed;
    hashes_ = buckets_.data() + buckets_.size();
  }
}

std::optional<DynamicSymbols> DynamicSymbols::of_module_at(Address address) {
  const link_map* module = link_map_at(address);
  return module == nullptr ? std::nullopt : std::optional(DynamicSymbols(*module));
}

std::span<Elf64_Sym> DynamicSymbols::all() const {
  std::uint32_t last = buckets_.empty() ? 0 : std::ranges::max(buckets_);
  if (last == 0) return {};
  while ((hashes_[last - first_hashed_] & 1U) == 0) ++last;
  return {symbols_ + first_hashed_, symbols_ + last + 1};
}

Elf64_Sym* DynamicSymbols::find(std::string_view name, Address address) const {
  std::uint32_t hash = 5381;
  for (const char letter : name) hash = hash * 33 + static_cast<unsigned char>(letter);
  for (std::uint32_t index = buckets_.empty() ? 0 : buckets_[hash % buckets_.size()]; index != 0; ++index) {
    Elf64_Sym& symbol = symbols_[index];
    if (name_of(symbol) == name && (address == 0 || address_of(symbol) == address)) return &symbol;
    if ((hashes_[index - first_hashed_] & 1U) != 0) break;
  }
  return nullptr;
}

}  // namespace retread
