// What a range probe stands before. Its `detail` field holds one of these.
#pragma once

#include <cstdint>

namespace retread {

enum class RangeKind : std::uint8_t {
  // String instructions; the probe's `size` is that of one element.
  movs,
  stos,
  cmps,
  scas,
  rep_movs,
  rep_stos,
  repe_cmps,
  repne_cmps,
  repe_scas,
  repne_scas,
  // Functions, each with those that touch the same memory given the same arguments.
  memcpy,
  memset,
  bzero,
  memcmp,
  memchr,
  strlen,
  strnlen,
  strcpy,
  strncpy,
  strcat,
  strcmp,
  strncmp,
  strchr,
  sprintf,  // of which only the first byte is certain before the call
  snprintf,
  hint,  // the no-op of include/retread.h, which touches nothing
};

constexpr bool writes_memory(RangeKind kind) {
  using enum RangeKind;
  return kind == movs || kind == stos || kind == rep_movs || kind == rep_stos || kind == memcpy ||
         kind == memset || kind == bzero || kind == strcpy || kind == strncpy || kind == strcat ||
         kind == sprintf || kind == snprintf;
}

}  // namespace retread
