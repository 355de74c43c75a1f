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

}  // namespace

int try_lock_mutex(pthread_mutex_t* mutex) { return pthread_mutex_trylock(mutex); }

void resolve() {
  if (malloc != nullptr) return;
#define RETREAD_FIND(name) name = reinterpret_cast<decltype(name)>(find(#name));
  RETREAD_WRAPPED_FUNCTIONS(RETREAD_FIND)
#undef RETREAD_FIND
}

bool allocator_is_libc() {
  return module_of(reinterpret_cast<void*>(malloc)) == module_of(dlsym(RTLD_NEXT, "gnu_get_libc_version"));
}

}  // namespace retread::real
