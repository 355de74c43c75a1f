// The symbols that one loaded module exports.
//
// dlsym searches other modules too, and allocates from the program's heap when it finds nothing.
#pragma once

#include <link.h>

#include <optional>
#include <span>
#include <string_view>

#include "events/base/address.h"

namespace retread {

class DynamicSymbols {
 public:
  explicit DynamicSymbols(const link_map& module);
  // Calls libc, so it must come before any probe.
  static std::optional<DynamicSymbols> of_module_at(Address address);

  // Every symbol that the module defines, in all its versions.
  [[nodiscard]] std::span<Elf64_Sym> all() const;
  // Null if there is none. With an address, only the version that is there.
  [[nodiscard]] Elf64_Sym* find(std::string_view name, Address address = 0) const;

  [[nodiscard]] const char* name_of(const Elf64_Sym& symbol) const { return names_ + symbol.st_name; }
  [[nodiscard]] Address address_of(const Elf64_Sym& symbol) const { return base_ + symbol.st_value; }

 private:
  Address base_;
  Elf64_Sym* symbols_ = nullptr;
  const char* names_ = nullptr;
  // GNU's hash table: a bucket names the first of a run of symbols, and the low bit of a hash ends the run.
  std::span<const std::uint32_t> buckets_;
  std::uint32_t first_hashed_ = 0;
  const std::uint32_t* hashes_ = nullptr;
};

// The loader's record of the module that holds the address, or null. Calls libc.
link_map* link_map_at(Address address);

}  // namespace retread
