#include "runtime/wrappers/real.h"

#include <dlfcn.h>
#include <sys/mman.h>

#include <string_view>

#include "events/probes/elf_layout.h"
#include "runtime/base/kernel.h"
#include "runtime/dynamic_symbols.h"

namespace retread::real {
namespace {

// Looking it up takes the loader's lock, which a replay must not.
constinit std::optional<bool> has_libc_allocator;

void* find(const char* name) {
  // Without a version, some releases of dlsym give the condition variables of 2002.
  const std::string_view text = name;
  const bool has_two_layouts = text.starts_with("pthread_cond_") && text != "pthread_cond_clockwait";
  return has_two_layouts ? dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2") : dlsym(RTLD_NEXT, name);
}

const void* module_of(const void* function) {
  Dl_info info{};
  return dladdr(function, &info) == 0 ? nullptr : info.dli_fbase;
}

const void* libc_function() { return dlsym(RTLD_NEXT, "gnu_get_libc_version"); }

bool is_libc(const void* function) { return module_of(function) == module_of(libc_function()); }

// Gives the segment that holds `address` its own protection and `extra`.
bool protect_segment(const ElfLayout& layout, Address base, Address address, int extra) {
  for (const Elf64_Phdr& segment : layout.segments) {
    if (segment.p_type != PT_LOAD || address - base - segment.p_vaddr >= segment.p_memsz) continue;
    const int own = PROT_READ | ((segment.p_flags & PF_W) != 0 ? PROT_WRITE : 0) |
                    ((segment.p_flags & PF_X) != 0 ? PROT_EXEC : 0);
    const Address start = segment.p_vaddr / page_size * page_size;
    return kernel::call(SYS_mprotect, base + start, segment.p_vaddr + segment.p_memsz - start, own | extra) ==
           0;
  }
  return false;
}

}  // namespace

void resolve() {
  if (malloc != nullptr) return;
#define RETREAD_FIND(name) name = reinterpret_cast<decltype(name)>(find(#name));
  RETREAD_WRAPPED_FUNCTIONS(RETREAD_FIND)
#undef RETREAD_FIND
}

void redirect_libc_symbols() {
  const Address header = address_of(module_of(libc_function()));
  const std::optional<ElfLayout> layout = layout_of_loaded(header);
  const auto libc = DynamicSymbols::of_module_at(header);
  const auto wrappers = DynamicSymbols::of_module_at(address_of(redirect_libc_symbols));
  if (!layout || !libc || !wrappers) return;
  const Address base = header - layout->begin;
  const Address table = address_of(libc->all().data());
  if (!protect_segment(*layout, base, table, PROT_WRITE)) return;
  for (const Elf64_Sym& wrapper : wrappers->all()) {
    // Where the wrapper calls another library's function, that one needs libc's.
    const char* name = wrappers->name_of(wrapper);
    Elf64_Sym* symbol = libc->find(name) == nullptr ? nullptr : libc->find(name, address_of(find(name)));
    if (symbol != nullptr) symbol->st_value = wrappers->address_of(wrapper) - base;
  }
  protect_segment(*layout, base, table, 0);
}

bool allocator_is_libc() {
  if (!has_libc_allocator) has_libc_allocator = is_libc(reinterpret_cast<void*>(malloc));
  return *has_libc_allocator;
}

void check_mutex_functions() {
  mutexes_are_libc = is_libc(reinterpret_cast<void*>(pthread_mutex_lock)) &&
                     is_libc(reinterpret_cast<void*>(pthread_mutex_unlock));
}

}  // namespace retread::real
