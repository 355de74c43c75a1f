// Picks out the variables whose races have the shape of a hand-off.
//
// Where there is no source, an acquire load and a racy read are the same bytes, so only their use can speak
// for them. In a hand-off one thread ends some work with a store, and another lets the value decide what it
// does next. Code of that shape works on x86 whether or not its author wrote `atomic`. What the flag is meant
// to guard is still checked, against the order that the flag gives.
#pragma once

#include <map>

#include "analysis/load_use.h"

namespace retread::analysis {

class HandOffs {
 public:
  // `memos` are those of the replay that found the races.
  explicit HandOffs(std::span<const Memo> memos);

  // Those among the races that are hand-offs, on variables whose other races do not say otherwise.
  std::vector<const Report*> among(std::span<const Report* const> races);

 private:
  enum class Shape : std::uint8_t { hand_off, neutral, careless };

  Shape shape_of(const Report& race);
  [[nodiscard]] bool has_sign(const Operation& store, StoreSign sign) const;

  std::map<std::uint64_t, std::uint64_t> memos_;
  std::map<std::uint64_t, std::set<std::uint64_t>> racing_loads_;  // offsets, by module
};

}  // namespace retread::analysis
