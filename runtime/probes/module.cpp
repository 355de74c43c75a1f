#include "runtime/probes/module.h"

#include <algorithm>

#include "runtime/base/kernel.h"
#include "runtime/probes/elf_layout.h"
#include "runtime/probes/loaded_module.h"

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

// The last element whose `field` is at most `value`, or null.
template <typename T>
const T* last_up_to(std::span<const T> table, std::uint32_t T::*field, Address value) {
  const auto after = std::ranges::upper_bound(table, value, std::less<>(), field);
  return after == table.begin() ? nullptr : &*(after - 1);
}

std::optional<CachePlace> place_in_hop(Address pc) {
  const LoadedModule* module = loaded_module_at(pc);
  if (module == nullptr || !module->probed.load(std::memory_order_acquire)) return std::nullopt;
  const Hop* hop = last_up_to(module->table(&ImageHeader::hops), &Hop::address, pc - module->base);
  if (hop == nullptr || module->base + hop->address != pc) return std::nullopt;
  return CachePlace{module->base + hop->entry, false};
}

}  // namespace

Module* add_module(Address elf_header, std::string_view path, bool is_program) {
  const std::optional<ElfLayout> layout = layout_of_loaded(elf_header);
  if (!layout) return nullptr;
  auto* module = new LoadedModule;
  module->role = is_program ? Module::Role::program : role_of_library(path);
  module->build_id = layout->build_id;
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
  loaded.probed.store(false);
  loaded.probes = {};
  if (loaded.window == 0) return;
  discard_image(loaded);
  kernel::call(SYS_munmap, loaded.window, loaded.window_size);
}

Module* module_at(Address pc) { return loaded_module_at(pc); }

Module* module_of(const Probe& probe) { return module_with_window_at(address_of(&probe)); }

Address copy_of(Address original) {
  const LoadedModule* module = loaded_module_at(original);
  if (module == nullptr || !module->probed.load(std::memory_order_acquire)) return 0;
  const Address offset = original - module->base;
  const CopiedRun* run = last_up_to(module->table(&ImageHeader::runs), &CopiedRun::original, offset);
  if (run == nullptr) return 0;
  const Address distance = offset - run->original;
  if (distance >= CopiedRun::longest || ((run->starts >> distance) & 1U) == 0) return 0;
  return module->window + (distance == 0 ? run->probes : run->instruction + distance);
}

std::optional<CachePlace> place_in_cache(Address pc) {
  const LoadedModule* module = module_with_window_at(pc);
  if (module == nullptr) return place_in_hop(pc);
  const Address offset = pc - module->window;
  const ImageHeader& header = module->image.header;
  if (offset - header.code_offset() >= header.code_size) return std::nullopt;
  const CopiedRun* run = last_up_to(module->table(&ImageHeader::runs), &CopiedRun::probes, offset);
  if (run == nullptr) return std::nullopt;
  if (offset < run->instruction) return CachePlace{module->base + run->original, offset == run->probes};
  Address distance = std::min<Address>(offset - run->instruction, CopiedRun::longest - 1);
  while (((run->starts >> distance) & 1U) == 0) --distance;
  return CachePlace{module->base + run->original + distance, offset == run->instruction + distance};
}

}  // namespace retread
