// Works out what a string instruction or function is about to touch. Where that depends on the contents, this
// reads them one element at a time and stops where the real thing would, so it faults only if that does.
#include "events/probes/range.h"

#include <algorithm>

#include "events/probes/probe.h"

namespace retread {
namespace {

using Range = RangeAccesses::Range;

constexpr std::size_t unlimited = SIZE_MAX;

Range reading(Address address, std::size_t size) { return {address, address == 0 ? 0 : size, false}; }
Range writing(Address address, std::size_t size) { return {address, address == 0 ? 0 : size, true}; }

// Volatile, so that the compiler does not turn the loops below into calls to libc.
std::uint8_t byte_at(Address address) { return *pointer_to<const volatile std::uint8_t>(address); }

// The number of elements up to and including the first that `is_last`, at most `limit`.
template <typename Predicate>
std::size_t count_through(std::size_t limit, Predicate is_last) {
  for (std::size_t index = 0; index < limit; ++index) {
    if (is_last(index)) return index + 1;
  }
  return limit;
}

std::size_t size_through(Address start, std::size_t limit, std::uint8_t one, std::uint8_t other) {
  if (start == 0) return 0;
  return count_through(limit, [=](std::size_t index) {
    const std::uint8_t byte = byte_at(start + index);
    return byte == one || byte == other;
  });
}

// With the terminator.
std::size_t string_size(Address string, std::size_t limit = unlimited) {
  return size_through(string, limit, 0, 0);
}

RangeAccesses compare_strings(Address left, Address right, std::size_t limit) {
  if (left == 0 || right == 0) return {};
  const std::size_t size = count_through(limit, [=](std::size_t index) {
    const std::uint8_t byte = byte_at(left + index);
    return byte == 0 || byte != byte_at(right + index);
  });
  return {reading(left, size), reading(right, size)};
}

RangeAccesses function_accesses(RangeKind kind, Address first, Address second, std::size_t third) {
  const auto wanted = static_cast<std::uint8_t>(second);
  switch (kind) {
    case RangeKind::memcpy:
      return {reading(second, third), writing(first, third)};
    case RangeKind::memset:
      return {writing(first, third), {}};
    case RangeKind::bzero:
      return {writing(first, second), {}};
    case RangeKind::memcmp:
      return {reading(first, third), reading(second, third)};
    case RangeKind::memchr:
      return {reading(first, size_through(first, third, wanted, wanted)), {}};
    case RangeKind::strlen:
      return {reading(first, string_size(first)), {}};
    case RangeKind::strnlen:
      return {reading(first, string_size(first, second)), {}};
    case RangeKind::strcpy: {
      const std::size_t size = string_size(second);
      return {reading(second, size), writing(first, size)};
    }
    case RangeKind::strncpy:
      return {reading(second, string_size(second, third)), writing(first, third)};
    case RangeKind::strcat: {
      if (first == 0 || second == 0) return {};
      const std::size_t size = string_size(second);
      return {reading(second, size), writing(first + string_size(first) - 1, size)};
    }
    case RangeKind::strcmp:
      return compare_strings(first, second, unlimited);
    case RangeKind::strncmp:
      return compare_strings(first, second, third);
    case RangeKind::sprintf:
      return {writing(first, 1), {}};
    case RangeKind::snprintf:
      return {writing(first, std::min<std::size_t>(second, 1)), {}};
    case RangeKind::strchr:
      return {reading(first, size_through(first, unlimited, wanted, 0)), {}};
    default:
      return {};
  }
}

// How a string instruction walks through memory.
struct Walk {
  std::size_t element_size;
  bool downwards;

  [[nodiscard]] Address place(Address start, std::size_t index) const {
    return downwards ? start - index * element_size : start + index * element_size;
  }
  [[nodiscard]] std::uint64_t element(Address start, std::size_t index) const {
    std::uint64_t value = 0;
    for (std::size_t byte = 0; byte < element_size; ++byte) {
      value |= std::uint64_t{byte_at(place(start, index) + byte)} << (8 * byte);
    }
    return value;
  }
  [[nodiscard]] Range range(Address start, std::size_t count, bool writes) const {
    if (start == 0 || count == 0) return {};
    return {downwards ? place(start, count - 1) : start, count * element_size, writes};
  }
};

std::size_t repetitions(RangeKind kind, const Walk& walk, const Registers& registers) {
  const bool ends_on_match = kind == RangeKind::repne_cmps || kind == RangeKind::repne_scas;
  switch (kind) {
    case RangeKind::rep_movs:
    case RangeKind::rep_stos:
      return registers.rcx;
    case RangeKind::repe_cmps:
    case RangeKind::repne_cmps:
      if (registers.rsi == 0 || registers.rdi == 0) return 0;
      return count_through(registers.rcx, [&](std::size_t index) {
        return (walk.element(registers.rsi, index) == walk.element(registers.rdi, index)) == ends_on_match;
      });
    case RangeKind::repe_scas:
    case RangeKind::repne_scas: {
      if (registers.rdi == 0) return 0;
      const std::uint64_t wanted = registers.rax & (UINT64_MAX >> (64 - 8 * walk.element_size));
      return count_through(registers.rcx, [&](std::size_t index) {
        return (walk.element(registers.rdi, index) == wanted) == ends_on_match;
      });
    }
    default:
      return 1;
  }
}

RangeAccesses instruction_accesses(RangeKind kind, std::size_t element_size, const Registers& registers) {
  constexpr std::uint64_t direction_flag = 1U << 10U;
  const Walk walk{element_size, (registers.flags & direction_flag) != 0};
  const std::size_t count = repetitions(kind, walk, registers);
  const Range at_rdi = walk.range(registers.rdi, count, writes_memory(kind));
  using enum RangeKind;
  const bool reads_rsi =
      kind == movs || kind == cmps || kind == rep_movs || kind == repe_cmps || kind == repne_cmps;
  if (reads_rsi) return {walk.range(registers.rsi, count, false), at_rdi};
  return {at_rdi, {}};
}

}  // namespace

RangeAccesses range_accesses(const Probe& probe, const Registers& registers) {
  const auto kind = static_cast<RangeKind>(probe.detail);
  if (kind < RangeKind::memcpy) return instruction_accesses(kind, probe.size, registers);
  return function_accesses(kind, registers.rdi, registers.rsi, registers.rdx);
}

}  // namespace retread
