#include "runtime/probes/shortcuts.h"

#include <array>

#include "runtime/probes/loaded_module.h"

namespace retread {
namespace {

constinit std::array<Shortcut*, 1024> open_ones{};
constinit std::size_t open_count = 0;

}  // namespace

Shortcut* shortcut_of(const Probe& probe) {
  const LoadedModule& module = LoadedModule::of(*module_of(probe));
  const ImageHeader& header = module.image.header;
  if (header.shortcut_count == 0) return nullptr;
  return pointer_to<Shortcut>(module.window + header.data_size()) + (&probe - module.probes.data());
}

void open_shortcut(Shortcut& shortcut, Address start, std::size_t size, std::int64_t& steps_left) {
  if (shortcut.size == 0) {
    if (open_count == open_ones.size()) return;
    open_ones[open_count++] = &shortcut;
  }
  shortcut = {start, size, &steps_left};
}

void close_shortcuts() {
  while (open_count > 0) open_ones[--open_count]->size = 0;
}

}  // namespace retread
