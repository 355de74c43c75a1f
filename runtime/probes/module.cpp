#include "runtime/probes/module.h"

#include <algorithm>

#include "events/probes/elf_layout.h"
#include "runtime/base/kernel.h"
#include "runtime/probes/loaded_module.h"
#include "runtime/probes/shortcuts.h"

namespace retread {
namespace {

// In the order of loading. A removed module's record is never freed: a look-up may be standing on it.
constinit std::atomic<LoadedModule*> first_module = nullptr;

template <typename Predicate>
LoadedModule* find_module(Predicate matches) {
  LoadedModule* module = first_module.load(std::memory_order_acquire);
  while (module != nullptr && !matches(*module)) module = module->next.load(std::memory_order_acquire);
  return module;
}

std::atomic<LoadedModule*>& link_to(const LoadedModule* wanted) {
  std::atomic<LoadedModule*>* link = &first_module;
  while (link->load() != wanted) link = &link->load()->next;
  return *link;
}

LoadedModule* loaded_module_at(Address pc) {
  return find_module([pc](const LoadedModule& module) { return pc >= module.begin && pc < module.end; });
}

LoadedModule* module_with_window_at(Address address) {
  return find_module([address](const LoadedModule& module) {
    return module.probed.load(std::memory_order_acquire) && address - module.window < module.window_size;
  });
}

Module::Role role_of_library(std::string_view path) {
  path.remove_prefix(path.rfind('/') + 1);
  if (path == "libc.so.6") return Module::Role::libc;
  if (path == "ld-linux-x86-64.so.2") return Module::Role::loader;
  return Module::Role::library;
}

Text absolute(std::string_view path) {
  Text result;
  if (!path.starts_with('/')) {
    std::vector<char> folder(PATH_MAX);
    const long size = kernel::call(SYS_getcwd, folder.data(), folder.size());
    if (size > 0) result << std::string_view(folder.data(), size - 1) << "/";
  }
  result << path;
  return result;
}

CodeMap code_map_of(const LoadedModule& module) {
  return {module.base, module.window, module.image.header, module.image.tables};
}

const LoadedModule* probed_module_at(Address pc) {
  const LoadedModule* module = loaded_module_at(pc);
  return module != nullptr && module->probed.load(std::memory_order_acquire) ? module : nullptr;
}

}  // namespace

Module* add_module(Address elf_header, std::string_view path, bool is_program) {
  const std::optional<ElfLayout> layout = layout_of_loaded(elf_header);
  if (!layout) return nullptr;
  auto* module = new LoadedModule;
  module->role = is_program ? Module::Role::program : role_of_library(path);
  module->build_id = layout->build_id;
  module->holds_go = layout->holds_go;
  module->path = absolute(path);
  module->base = elf_header - layout->begin;
  module->begin = elf_header;
  module->end = module->base + layout->end;
  module->segments = layout->segments;
  module->window_size = window_size_for(layout->text_size);
  link_to(nullptr).store(module, std::memory_order_release);
  return module;
}

void remove_module(Module& module) {
  LoadedModule& loaded = LoadedModule::of(module);
  link_to(&loaded).store(loaded.next.load(), std::memory_order_release);
  close_shortcuts();
  loaded.probed.store(false);
  loaded.probes = {};
  if (loaded.window == 0) return;
  discard_image(loaded);
  kernel::call(SYS_munmap, loaded.window, loaded.window_size);
}

Module* module_at(Address pc) { return loaded_module_at(pc); }

Module* module_of(const Probe& probe) { return module_with_window_at(address_of(&probe)); }

Address copy_of(Address original) {
  const LoadedModule* module = probed_module_at(original);
  const auto copy = module == nullptr ? std::nullopt : code_map_of(*module).copy_of(original);
  return copy ? copy->probes : 0;
}

Address way_on_from_trap(Address pc) {
  const LoadedModule* module = module_with_window_at(pc);
  const auto place = module != nullptr && module->is_retired() ? place_in_cache(pc) : std::nullopt;
  if (!place) return copy_of(pc);
  const Address copy = copy_of(place->original);
  return copy != 0 ? copy : place->original;
}

Module* next_module(const Module* module) {
  LoadedModule* next =
      module == nullptr ? first_module.load() : static_cast<const LoadedModule*>(module)->next.load();
  return next != nullptr && next->is_retired() ? next_module(next) : next;
}

void add_retired(LoadedModule& record) { link_to(nullptr).store(&record, std::memory_order_release); }

std::optional<CachePlace> place_in_cache(Address pc) {
  if (const LoadedModule* module = module_with_window_at(pc)) return code_map_of(*module).place_in_window(pc);
  const LoadedModule* module = probed_module_at(pc);
  return module == nullptr ? std::nullopt : code_map_of(*module).place_in_hop(pc);
}

}  // namespace retread
