// The file that the rewriter writes and the runtime loads.
//
//   ImageHeader | data | code | tables
//
// `data` is a ProbeHooks followed by the Probes. It goes into the module's window, then come any Shortcuts,
// which the file leaves out, and then `code` on the next page boundary. The tables stay outside.
//
// Nothing here depends on where the module or the window is loaded. A place in the module is an address in
// its ELF file, a place in the window is an offset from its start, and every 32-bit displacement from one to
// the other is stored as if both had been loaded at zero. Loading adds the true distance to those that the
// fix-up tables list.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <string_view>

#include "events/base/text.h"
#include "events/probes/probe.h"
#include "events/probes/ticks.h"

namespace retread {

// Which probes an image holds, besides those at system calls.
struct Density {
  enum class Watch : std::uint8_t { none, sparse, dense };

  bool ordering = false;  // rdtsc, rdtscp, rdrand, cpuid, ordered and ordered_load
  Watch watch = Watch::none;
  // The session names plain accesses that count as atomic, or guards among dense probes.
  bool named_sites = false;
  bool shortcuts = false;  // see shortcuts.h; left out where they do not fit
  // Only the probes that a recording of that version, or an earlier one, was made with.
  bool version_3 = false;
  Ticking ticking = Ticking::none;
};

// As the scan command takes it.
Text density_name(Density density);

// What the rewriter had to leave as it was.
struct Coverage {
  std::uint32_t functions = 0;
  std::uint32_t skipped_functions = 0;     // they do not decode, or hold data
  std::uint32_t unwatched_functions = 0;   // their dense probes did not fit into the window
  std::uint32_t uncovered_bytes = 0;       // of code in no known function
  std::uint32_t missed_syscalls = 0;       // in skipped functions and uncovered bytes
  std::uint32_t trapping_entries = 0;      // ways into a copied function that had no room for a jump
  std::uint32_t polls_for_interrupts = 0;  // one if it has such an interpreter; see rewriter/atomics.h
  std::uint32_t unused = 0;
};

// A copied instruction, and those right after it that have kept their distance from it. The table is sorted
// by the first three fields at once.
struct CopiedRun {
  static constexpr std::uint32_t longest = 32;

  std::uint32_t original;
  std::uint32_t probes;       // where its probes begin
  std::uint32_t instruction;  // the copy itself, or `probes` when nothing runs in the program's own state
  std::uint32_t starts = 1;   // bit n: one begins at `original` + n, and its copy at `instruction` + n
};

// Bytes to write over the module's text. Their values follow each other in the patch_bytes table.
struct Patch {
  std::uint32_t address;
  std::uint32_t size;
};

// A five-byte jump, placed in the middle of dead code, that a two-byte jump at `entry` leads to.
struct Hop {
  std::uint32_t address;
  std::uint32_t entry;
};

inline constexpr std::uint32_t near_jump_size = 5;

// The byte that fills a copied function. Executing it raises SIGILL, which debuggers pass on, unlike SIGTRAP.
inline constexpr std::uint8_t trap_opcode = 0x06;

// An array within the image's tables.
template <typename T>
struct ImageTable {
  std::uint32_t offset = 0;
  std::uint32_t count = 0;

  [[nodiscard]] std::span<const T> in(const void* tables) const {
    return {pointer_to<const T>(address_of(tables) + offset), count};
  }
};

inline constexpr std::string_view image_suffix = ".image";

struct ImageHeader {
  static constexpr std::uint64_t current_format = 0x05'65'67'61'6d'69'74'72;  // "rtimage" and a version

  std::uint64_t format = current_format;
  std::uint64_t key = 0;
  std::uint64_t checksum = 0;  // see image_checksum
  std::uint32_t probe_count = 0;
  std::uint32_t shortcut_count = 0;  // one for each probe, or none
  std::uint32_t code_size = 0;
  std::uint32_t tables_size = 0;
  Coverage coverage;
  ImageTable<CopiedRun> runs;
  ImageTable<Hop> hops;                   // sorted by address
  ImageTable<std::uint32_t> code_fixups;  // displacements in the window that lead into the module
  ImageTable<std::uint32_t> text_fixups;  // displacements in the module that lead into the window
  ImageTable<Patch> patches;              // sorted by address
  ImageTable<std::uint8_t> patch_bytes;

  [[nodiscard]] std::size_t data_size() const { return sizeof(ProbeHooks) + probe_count * sizeof(Probe); }
  [[nodiscard]] std::size_t code_offset() const {
    return round_up(data_size() + shortcut_count * sizeof(Shortcut), page_size);
  }
};

// Covers the whole file but the checksum field.
std::uint64_t image_checksum(ImageHeader header, const void* data, const void* code, const void* tables);

// Dense probes make code up to about seven times as large, and nine with their data and shortcuts. The cap
// lets several very large libraries each find a window within reach.
constexpr std::size_t window_size_for(std::size_t text_size) {
  constexpr std::size_t smallest = std::size_t{256} << 10U;
  constexpr std::size_t largest = std::size_t{512} << 20U;
  return std::min(round_up(smallest + 16 * text_size, page_size), largest);
}

}  // namespace retread
