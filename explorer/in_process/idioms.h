// Maple's interleaving idioms (Yu, Narayanasamy, Pereira and Pokam, 2012), as data.
//
// The observer, the predictor and the active scheduler are each written once, against these descriptions.
#pragma once

#include <span>

#include "explorer/in_process/trace.h"

namespace retread::explorer {

// One of an idiom's accesses: by which of two threads, and to which of two locations.
struct Role {
  std::uint8_t thread;
  std::uint8_t location;
};

// The access in role `to` depends immediately on that in role `from`.
struct Arrow {
  std::uint8_t from;
  std::uint8_t to;
};

struct Idiom {
  std::uint8_t size;
  std::array<Role, 4> all_roles;  // in an order in which they can happen
  std::array<Arrow, 2> all_arrows;

  [[nodiscard]] constexpr std::span<const Role> roles() const { return std::span(all_roles).first(size); }
  [[nodiscard]] constexpr std::span<const Arrow> arrows() const {
    return std::span(all_arrows).first(size == 2 ? 1 : 2);
  }
};

inline constexpr std::array<Idiom, 6> idioms{{
    {2, {{{0, 0}, {1, 0}}}, {{{0, 1}}}},                          // one dependence
    {3, {{{0, 0}, {1, 0}, {0, 0}}}, {{{0, 1}, {1, 2}}}},          // an access between two others
    {4, {{{0, 0}, {1, 0}, {1, 0}, {0, 0}}}, {{{0, 1}, {2, 3}}}},  // several between two others
    {4, {{{0, 0}, {1, 0}, {1, 1}, {0, 1}}}, {{{0, 1}, {2, 3}}}},  // the same, on two locations
    {4, {{{0, 0}, {1, 1}, {1, 0}, {0, 1}}}, {{{0, 2}, {1, 3}}}},  // each comes first to one location
    {4, {{{0, 0}, {0, 1}, {1, 1}, {1, 0}}}, {{{0, 3}, {1, 2}}}},  // one follows the other, in reverse
}};

// The last idiom is only observed.
inline constexpr std::uint8_t tested_idioms = 5;
inline constexpr std::uint8_t deadlock_idiom = 5;

// How many steps may lie between a thread's two accesses in one idiom.
inline constexpr std::uint64_t default_window = 1000;

// An idiom with a site for each role.
struct IRoot {
  std::uint8_t idiom = 1;  // from 1
  std::array<SiteKey, 4> sites{};

  auto operator<=>(const IRoot&) const = default;
  [[nodiscard]] constexpr const Idiom& description() const { return idioms[idiom - 1]; }
};

}  // namespace retread::explorer
