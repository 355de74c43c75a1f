// The program's loaded ELF files, and the probes in them.
#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "events/base/text.h"
#include "events/probes/probe.h"
#include "events/sync.h"
#include "runtime/probes/code_map.h"
#include "runtime/session.h"

namespace retread {

struct Module {
  // libc and the loader never get dense or sparse probes.
  enum class Role : std::uint8_t { program, library, libc, loader };

  Role role = Role::library;
  bool holds_go = false;
  BuildId build_id;
  Text path;         // absolute
  Address base = 0;  // what the loader added to the file's addresses
  Address begin = 0;
  Address end = 0;
  std::span<Probe> probes;  // sorted by offset
  Coverage coverage;        // set by install_probes

  [[nodiscard]] Site site_at(Address pc) const { return {build_id, pc - base}; }
};

// Reads the headers of a mapped ELF file and adds it to the list. Null if it is not one. Calls that change
// the list must not overlap; the look-ups below are safe at any time, in signal handlers too.
Module* add_module(Address elf_header, std::string_view path, bool is_program);
// Forgets an unmapped module and unmaps its window.
void remove_module(Module& module);

Module* module_at(Address pc);
Module* module_of(const Probe& probe);

// Sets aside the addresses for a module's code cache, within reach of a 32-bit displacement: at `wanted`, or
// wherever there is room if that is zero. The size depends on the module alone, not on the density, so that
// a replay under other probes leaves the program the same addresses. Returns the start, or zero.
Address reserve_window(Module& module, Address wanted);

// Another way to an image, for a process that cannot run the scan or cannot store its result.
struct OutsideScanner {
  bool (*fetch)(const Module& module, std::string_view density, std::vector<char>& image,
                Text& error) = nullptr;
  bool is_only_way = false;
};

// Maps the rewritten functions into the window and redirects the originals. The image comes from the cache
// folder; a missing one is made by `retread internal-scan`. The density follows from the session:
//   always     syscall
//   unless the activity is `run`: rdtsc, rdtscp, rdrand, cpuid, ordered, ordered_load
//   serial     access, range, call and loop, everywhere
//   otherwise  the sparse sites
// On failure the module is untouched and `error` says why.
bool install_probes(Module& module, const Session& session, std::string_view session_path,
                    const ProbeHooks& hooks, Text& error, OutsideScanner outside = {});

bool has_probes(Module& module);
// Whether another image would be the same.
bool has_wanted_probes(Module& module, const Session& session);
void set_hooks(Module& module, const ProbeHooks& hooks);

// Gives the module its own code back, and leaves its image as it is. The second undoes that, if it has been
// done.
bool unpatch(Module& module);
bool patch_again(Module& module, Text& error);

// Makes room for another image in a module that threads stand in, none of which may be running. The old one
// stays where it is, and traps at its next instruction.
bool retire_image(Module& module, Text& error);

// In the order of loading, from null to null.
Module* next_module(const Module* module);

// Where a thread goes on that has come to a trap in a copied function or a retired image. Otherwise zero.
Address way_on_from_trap(Address pc);

// Where the copy of the instruction at `original` begins, its probes included. Zero if it was not copied.
Address copy_of(Address original);

// Nothing when `pc` is in no code cache.
std::optional<CachePlace> place_in_cache(Address pc);

}  // namespace retread
