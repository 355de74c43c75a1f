// Finds addresses for a module's code cache.
#include <sys/auxv.h>
#include <sys/mman.h>

#include <algorithm>

#include "runtime/base/kernel.h"
#include "runtime/base/private_memory.h"
#include "runtime/probes/loaded_module.h"

namespace retread {
namespace {

constexpr std::size_t mebibyte = std::size_t{1} << 20U;
// What a 32-bit displacement spans, less a margin for operands that point just outside their module.
constexpr std::size_t reach = 2047 * mebibyte;
// Code that has more data than this addresses it with 64 bits.
constexpr std::size_t largest_near_module = 1024 * mebibyte;
// Null pointers with a large offset must still fault.
constexpr Address lowest_window = 16 * mebibyte;

long map_inaccessible(Address address, std::size_t size, int placement) {
  return kernel::call(SYS_mmap, address, size, PROT_NONE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | placement, -1, 0);
}

// Maps at `address`, or where the kernel likes if that is zero. Keeps the result only if it starts within
// [lowest, highest].
Address try_window(Address address, std::size_t size, Address lowest, Address highest) {
  const long result = map_inaccessible(address, size, address == 0 ? 0 : MAP_FIXED_NOREPLACE);
  if (kernel::failed(result)) return 0;
  const auto start = static_cast<Address>(result);
  if (start >= lowest && start <= highest) return start;
  kernel::call(SYS_munmap, start, size);
  return 0;
}

Address search_downwards(std::size_t size, Address lowest, Address highest) {
  const std::size_t step = round_up(std::max(size / 4, mebibyte), page_size);
  for (Address start = highest; start >= lowest; start -= step) {
    if (try_window(start, size, start, start) != 0) return start;
    if (start < step) break;
  }
  return 0;
}

Address find_window(const LoadedModule& module) {
  const std::size_t size = module.window_size;
  const Address near_end = std::min(module.end, module.begin + largest_near_module);
  const Address lowest = near_end > reach + lowest_window ? near_end - reach : lowest_window;
  const Address highest = module.begin + reach - size;

  // The kernel's own choice lies among the libraries, clear of the stack and the heap.
  if (const Address start = try_window(0, size, lowest, highest)) return start;
  // The heap grows upwards from the program, so below is better.
  if (module.begin > size) {
    if (const Address start = search_downwards(size, lowest, module.begin - size)) return start;
  }
  // Above, as far from the heap's start as possible. The stack grows down towards the loader, so nothing may
  // go near or above that.
  const Address stack = getauxval(AT_RANDOM);
  const bool under_stack = stack > module.begin && stack - module.begin < 2 * reach;
  return under_stack ? 0 : search_downwards(size, module.end, highest);
}

}  // namespace

Address reserve_window(Module& module, Address wanted) {
  LoadedModule& loaded = LoadedModule::of(module);
  loaded.window = wanted != 0 ? try_window(wanted, loaded.window_size, wanted, wanted) : find_window(loaded);
  return loaded.window;
}

void discard_image(LoadedModule& module) {
  map_inaccessible(module.window, module.window_size, MAP_FIXED);
  private_memory::release(module.image.tables);
  module.image = {};
}

}  // namespace retread
