// What this folder keeps about a module beyond its public face.
#pragma once

#include <elf.h>

#include <atomic>

#include "events/probes/image.h"
#include "runtime/probes/module.h"

namespace retread {

// An image whose data and code are in the window.
struct LoadedImage {
  ImageHeader header;
  void* tables = nullptr;  // in private memory
};

struct LoadedModule : Module {
  std::span<const Elf64_Phdr> segments;
  Address window = 0;
  std::size_t window_size = 0;
  LoadedImage image;
  bool is_patched = false;
  std::uint64_t purpose = 0;  // a hash of the density and the sites that the image was made for
  // Set once the window and the image may be read by look-ups on other threads.
  std::atomic<bool> probed = false;
  std::atomic<LoadedModule*> next = nullptr;

  // It stands for a window alone.
  [[nodiscard]] bool is_retired() const { return begin == end; }

  // Every Module comes from add_module.
  static LoadedModule& of(Module& module) { return static_cast<LoadedModule&>(module); }

  template <typename T>
  [[nodiscard]] std::span<const T> table(ImageTable<T> ImageHeader::*which) const {
    return (image.header.*which).in(image.tables);
  }
};

void add_retired(LoadedModule& record);

// Drops whatever the window holds and makes it inaccessible again. Frees the image's tables.
void discard_image(LoadedModule& module);

}  // namespace retread
