// Names the place from which a wrapped function was called.
#pragma once

#include <optional>

#include "runtime/probes/module.h"

namespace retread {

// How many lock wrappers may lie between a site and the function that it calls in the end.
inline constexpr std::size_t deepest_wrapping = 8;

// Nothing for libc's own calls, so that constraints do not depend on the build of libc.
inline std::optional<Site> site_of_caller(Address return_address) {
  const Module* module = module_at(return_address - 1);
  if (module == nullptr || module->role == Module::Role::libc || module->role == Module::Role::loader) {
    return std::nullopt;
  }
  return module->site_at(return_address - 1);
}

}  // namespace retread
