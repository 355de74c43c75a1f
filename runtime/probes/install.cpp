// Turns a loaded image into live probes: fixes up its code, then patches the module's text.
//
// The patched text may have frames on the stack, libc's and the loader's always. That is safe because every
// return address in a copied function is an entry with a jump of its own.
#include <sys/mman.h>

#include <algorithm>

#include "runtime/base/kernel.h"
#include "runtime/probes/blocked_signals.h"
#include "runtime/probes/image_cache.h"
#include "runtime/probes/loaded_module.h"
#include "runtime/probes/populate.h"

namespace retread {
namespace {

struct [[gnu::packed, gnu::may_alias]] Displacement {
  std::int32_t value;
};

// False if the result does not fit.
bool add_to_displacement(Address place, std::int64_t distance) {
  Displacement& displacement = *pointer_to<Displacement>(place);
  const std::int64_t value = displacement.value + distance;
  displacement.value = static_cast<std::int32_t>(value);
  return displacement.value == value;
}

std::int64_t distance_to_window(const LoadedModule& module) {
  return static_cast<std::int64_t>(module.window - module.base);
}

bool finish_code(const LoadedModule& module, Text& error) {
  for (const std::uint32_t place : module.table(&ImageHeader::code_fixups)) {
    if (!add_to_displacement(module.window + place, -distance_to_window(module))) {
      error << "its code cache is too far away from its data";
      return false;
    }
  }
  const ImageHeader& header = module.image.header;
  const long result = kernel::call(SYS_mprotect, module.window + header.code_offset(), header.code_size,
                                   PROT_READ | PROT_EXEC);
  if (kernel::failed(result)) error << "the system forbids generated code (errno " << -result << ")";
  return !kernel::failed(result);
}

// Gives the executable segments their own protection and `extra`. Returns 0 or a negated errno value.
long protect_text(const LoadedModule& module, int extra) {
  if (module.image.header.patches.count == 0) return 0;
  for (const Elf64_Phdr& segment : module.segments) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
    const Address start = module.base + segment.p_vaddr;
    const Address first_page = start / page_size * page_size;
    const int own = PROT_READ | PROT_EXEC | ((segment.p_flags & PF_W) != 0 ? PROT_WRITE : 0);
    const long result =
        kernel::call(SYS_mprotect, first_page, start + segment.p_memsz - first_page, own | extra);
    if (kernel::failed(result)) return result;
  }
  return 0;
}

// Not memcpy, which may be among the bytes being replaced.
void copy_bytes(Address to, const std::uint8_t* from, std::size_t size) {
  asm volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(size) : : "memory");
}

// One system call for each stretch of pages that the patches touch.
void populate_patched_pages(const LoadedModule& module) {
  Address begin = 0;
  Address end = 0;
  for (const Patch& patch : module.table(&ImageHeader::patches)) {
    const Address start = module.base + patch.address;
    if (start >= round_up(end, page_size) + page_size) {
      populate(begin, end - begin);
      begin = start;
    }
    end = start + patch.size;
  }
  populate(begin, end - begin);
}

// Its text is writable until then.
void patch_text(LoadedModule& module) {
  // A handler must not run into a half-written function.
  const BlockedSignals blocked;
  populate_patched_pages(module);
  const std::uint8_t* bytes = module.table(&ImageHeader::patch_bytes).data();
  for (const Patch& patch : module.table(&ImageHeader::patches)) {
    copy_bytes(module.base + patch.address, bytes, patch.size);
    bytes += patch.size;
  }
  for (const std::uint32_t place : module.table(&ImageHeader::text_fixups)) {
    add_to_displacement(module.base + place, distance_to_window(module));
  }
  protect_text(module, 0);
  module.is_patched = true;
}

bool unprotect_text(const LoadedModule& module, Text& error) {
  const long result = protect_text(module, PROT_WRITE);
  if (!kernel::failed(result)) return true;
  protect_text(module, 0);
  error << "the system forbids changes to its code (errno " << -result << ")";
  return false;
}

}  // namespace

bool has_probes(Module& module) { return LoadedModule::of(module).probed; }

bool has_wanted_probes(Module& module, const Session& session) {
  return has_probes(module) && LoadedModule::of(module).purpose == purpose_of(module, session);
}

void set_hooks(Module& module, const ProbeHooks& hooks) {
  *pointer_to<ProbeHooks>(LoadedModule::of(module).window) = hooks;
}

bool install_probes(Module& module, const Session& session, std::string_view session_path,
                    const ProbeHooks& hooks, Text& error, OutsideScanner outside) {
  LoadedModule& loaded = LoadedModule::of(module);
  if (loaded.window == 0) {
    error << "there is no room for its code cache within 2 GiB of it";
    return false;
  }
  if (!load_image(loaded, session, session_path, error, outside)) return false;
  if (!finish_code(loaded, error) || !unprotect_text(loaded, error)) {
    discard_image(loaded);
    return false;
  }
  set_hooks(module, hooks);
  loaded.purpose = purpose_of(module, session);
  loaded.probes = {pointer_to<Probe>(loaded.window + sizeof hooks), loaded.image.header.probe_count};
  loaded.coverage = loaded.image.header.coverage;
  loaded.probed.store(true, std::memory_order_release);
  patch_text(loaded);
  return true;
}

bool patch_again(Module& module, Text& error) {
  LoadedModule& loaded = LoadedModule::of(module);
  if (loaded.is_patched) return true;
  if (!unprotect_text(loaded, error)) return false;
  patch_text(loaded);
  return true;
}

}  // namespace retread
