// Random numbers that depend on a seed alone, the same on every host.
#pragma once

#include <cstdint>

namespace retread {

// SplitMix64.
class Dice {
 public:
  explicit constexpr Dice(std::uint64_t seed) : state_(seed) {}

  constexpr std::uint64_t next() {
    std::uint64_t bits = state_ += 0x9e37'79b9'7f4a'7c15;
    bits = (bits ^ (bits >> 30U)) * 0xbf58'476d'1ce4'e5b9;
    bits = (bits ^ (bits >> 27U)) * 0x94d0'49bb'1331'11eb;
    return bits ^ (bits >> 31U);
  }
  constexpr std::uint64_t below(std::uint64_t bound) { return next() % bound; }

 private:
  std::uint64_t state_;
};

// A hash of the two, in this order.
template <typename Value>
constexpr std::uint64_t mix(std::uint64_t hash, Value value) {
  return Dice(Dice(hash).next() ^ static_cast<std::uint64_t>(value)).next();
}

}  // namespace retread
