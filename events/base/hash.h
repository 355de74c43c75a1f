// xxHash for code that may not use vector registers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace retread {

// Pass one result as the next seed to hash several pieces.
std::uint64_t hash_bytes(const void* bytes, std::size_t size, std::uint64_t seed);

template <typename T>
std::uint64_t hash_value(const T& value, std::uint64_t seed) {
  static_assert(std::has_unique_object_representations_v<T>);
  return hash_bytes(&value, sizeof value, seed);
}

}  // namespace retread
