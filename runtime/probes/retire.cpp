// Takes an image out of use while threads still stand in it.
#include <sys/mman.h>

#include <utility>

#include "runtime/base/kernel.h"
#include "runtime/probes/loaded_module.h"

namespace retread {
namespace {

bool fill_with_traps(const LoadedModule& module) {
  const ImageHeader& header = module.image.header;
  const auto protect = [&](int protection) {
    return kernel::call(SYS_mprotect, module.window + header.code_offset(), header.code_size, protection) ==
           0;
  };
  if (!protect(PROT_READ | PROT_WRITE)) return false;
  auto* window = pointer_to<std::uint8_t>(module.window);
  for (const CopiedRun& run : module.table(&ImageHeader::runs)) {
    window[run.probes] = trap_opcode;
    for (std::uint32_t distance = 0; distance < CopiedRun::longest; ++distance) {
      if ((run.starts >> distance & 1U) != 0) window[run.instruction + distance] = trap_opcode;
    }
  }
  return protect(PROT_READ | PROT_EXEC);
}

// The pages become the file's again, even if another has taken its name since.
bool restore_text(const LoadedModule& module) {
  return std::ranges::all_of(module.segments, [&](const Elf64_Phdr& segment) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & (PF_X | PF_W)) != PF_X) return true;
    const std::size_t before = segment.p_vaddr % page_size;
    const auto discard = [&](int advice) {
      return kernel::call(SYS_madvise, module.base + segment.p_vaddr - before, before + segment.p_filesz,
                          advice) == 0;
    };
    constexpr int even_if_locked = 24;  // MADV_DONTNEED_LOCKED
    return discard(MADV_DONTNEED) || discard(even_if_locked);
  });
}

}  // namespace

bool unpatch(Module& module) {
  LoadedModule::of(module).is_patched = false;
  return restore_text(LoadedModule::of(module));
}

bool retire_image(Module& module, Text& error) {
  LoadedModule& loaded = LoadedModule::of(module);
  if (!loaded.probed) return true;
  if (!unpatch(loaded) || !fill_with_traps(loaded)) {
    error << "its code cannot be put back as the file has it";
    return false;
  }
  auto* retired = new LoadedModule;
  retired->role = loaded.role;
  retired->base = loaded.base;
  retired->window = loaded.window;
  retired->window_size =
      round_up(loaded.image.header.code_offset() + loaded.image.header.code_size, page_size);
  retired->image = std::exchange(loaded.image, {});
  retired->probed = true;
  loaded.probed = false;
  loaded.window += retired->window_size;
  loaded.window_size -= retired->window_size;
  add_retired(*retired);
  return true;
}

}  // namespace retread
