// The names of threads, modules and instructions.
#pragma once

#include <array>
#include <compare>
#include <cstdint>

#include "events/base/address.h"

namespace retread {

// Threads are numbered from 1 in the order of their creation, afresh in each process.
enum class ThreadId : std::uint32_t { none = 0, main = 1 };

constexpr std::uint32_t number_of(ThreadId thread) { return static_cast<std::uint32_t>(thread); }

// A module's GNU build id, or a hash of its code when it has none.
struct BuildId {
  std::uint8_t size = 0;
  std::array<std::uint8_t, 31> bytes{};

  auto operator<=>(const BuildId&) const = default;
};

// An instruction, by its address in the ELF file of its module.
struct Site {
  BuildId module;
  std::uint64_t offset = 0;

  auto operator<=>(const Site&) const = default;
};

// A Site by its index in some table: the learner's, a training's or an analysis's.
enum class SiteId : std::uint32_t { unknown = 0 };

constexpr std::uint32_t number_of(SiteId site) { return static_cast<std::uint32_t>(site); }

// A Site in one word: a digest of the build id above the offset. Coverage databases store these.
enum class SiteKey : std::uint64_t { none = 0 };

inline constexpr unsigned module_digest_bits = 28;

constexpr std::uint32_t digest_of(const BuildId& module) {
  std::uint32_t digest = 0;
  for (const std::uint8_t byte : module.bytes) digest = digest * 0x0100'0193 + byte;
  return digest % ((1U << module_digest_bits) - 1) + 1;
}
constexpr SiteKey site_key(std::uint32_t digest, std::uint64_t offset) {
  return SiteKey{std::uint64_t{digest} << 32U | static_cast<std::uint32_t>(offset)};
}
constexpr std::uint32_t digest_of(SiteKey site) { return static_cast<std::uint64_t>(site) >> 32U; }
constexpr std::uint32_t offset_of(SiteKey site) { return static_cast<std::uint32_t>(site); }

// A count of events, from 1: of one thread's, or of a serial run's.
using Time = std::uint64_t;

}  // namespace retread
