#include "runtime/wrappers/real.h"

#include <dlfcn.h>

#include <string_view>

namespace retread::real {
namespace {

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

bool is_libc(const void* function) {
  return module_of(function) == module_of(dlsym(RTLD_NEXT, "gnu_get_libc_version"));
}

}  // namespace

void resolve() {
  if (malloc != nullptr) return;
#define RETREAD_FIND(name) name = reinterpret_cast<decltype(name)>(find(#name));
  RETREAD_WRAPPED_FUNCTIONS(RETREAD_FIND)
#undef RETREAD_FIND
}

bool allocator_is_libc() { return is_libc(reinterpret_cast<void*>(malloc)); }

void check_mutex_functions() {
  mutexes_are_libc = is_libc(reinterpret_cast<void*>(pthread_mutex_lock)) &&
                     is_libc(reinterpret_cast<void*>(pthread_mutex_unlock));
}

}  // namespace retread::real
