#include "runtime/probes/image_cache.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "events/base/hash.h"
#include "events/probes/elf_layout.h"
#include "runtime/base/kernel.h"
#include "runtime/base/private_memory.h"
#include "runtime/probes/populate.h"
#include "runtime/probes/scanner_process.h"

namespace retread {
namespace {

std::span<const SparseSite> sites_in(const Module& module, const Session& session) {
  const auto sites =
      std::ranges::equal_range(session.view<SparseSite>(session.sparse_sites), module.build_id, std::less<>(),
                               [](const SparseSite& listed) { return listed.site.module; });
  return {sites.begin(), sites.end()};
}

std::span<const Site> named_sites_in(const Module& module, const Session& session) {
  const auto sites = std::ranges::equal_range(session.view<Site>(session.named_sites), module.build_id,
                                              std::less<>(), &Site::module);
  return {sites.begin(), sites.end()};
}

Density density_for(const Module& module, const Session& session) {
  Density density{.ordering = session.activity != Activity::run,
                  .version_3 = session.origin.is_version_3,
                  .ticking = session.ticking};
  if (module.role == Module::Role::libc || module.role == Module::Role::loader) return density;
  density.named_sites = !named_sites_in(module, session).empty();
  if (session.serial) {
    density.watch = Density::Watch::dense;
    density.named_sites |= !sites_in(module, session).empty();
    density.shortcuts = session.watcher == Watcher::analyser;
  } else if (!sites_in(module, session).empty()) {
    density.watch = Density::Watch::sparse;
  }
  return density;
}

bool hash_file_version(const char* path, std::uint64_t& hash, Text& error) {
  struct stat status {};
  if (const long result = kernel::call(SYS_stat, path, &status); kernel::failed(result)) {
    error << "cannot find " << path << " (errno " << -result << ")";
    return false;
  }
  hash = hash_value(std::array{status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec}, hash);
  return true;
}

// A hash of everything that the image depends on.
std::optional<std::uint64_t> key_for(const Module& module, const Session& session, Text& error) {
  std::uint64_t key =
      hash_value(purpose_of(module, session), hash_value(module.build_id, ImageHeader::current_format));
  if (!hash_file_version(module.path.c_str(), key, error) ||
      !hash_file_version(session.tool_path.data(), key, error))
    return std::nullopt;
  return key;
}

bool read_exactly(const kernel::Descriptor& file, Address buffer, std::size_t size) {
  while (size > 0) {
    const long count = kernel::call(SYS_read, file.get(), buffer, size);
    if (count == -EINTR) continue;
    if (count <= 0) return false;
    buffer += count;
    size -= count;
  }
  return true;
}

// Reading rather than mapping costs little, since the fix-ups dirty most pages anyway. It also works where
// the folder is mounted noexec, and leaves the process independent of a file that may be pruned.
template <typename Read>
bool read_image(LoadedModule& module, std::uint64_t key, std::size_t file_size, Read read) {
  ImageHeader header;
  if (!read(address_of(&header), sizeof header)) return false;
  const std::size_t used = round_up(header.code_offset() + header.code_size, page_size);
  if (header.format != ImageHeader::current_format || header.key != key || used > module.window_size ||
      header.tables_size > file_size ||
      sizeof header + header.data_size() + header.code_size + header.tables_size != file_size) {
    return false;
  }

  module.image = {header, private_memory::allocate(header.tables_size)};
  populate(address_of(module.image.tables), header.tables_size);
  const Address code = module.window + header.code_offset();
  const bool sound =
      !kernel::failed(kernel::call(SYS_mmap, module.window, used, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE, -1, 0)) &&
      read(module.window, header.data_size()) && read(code, header.code_size) &&
      read(address_of(module.image.tables), header.tables_size) &&
      image_checksum(header, pointer_to(module.window), pointer_to(code), module.image.tables) ==
          header.checksum;
  if (!sound) discard_image(module);
  return sound;
}

bool read_image(LoadedModule& module, const Text& path, std::uint64_t key) {
  const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status {};
  if (!file.valid() || kernel::failed(kernel::call(SYS_fstat, file.get(), &status))) return false;
  if (status.st_uid != 0 && status.st_uid != kernel::call(SYS_geteuid)) return false;
  return read_image(module, key, static_cast<std::size_t>(status.st_size),
                    [&file](Address buffer, std::size_t size) { return read_exactly(file, buffer, size); });
}

bool load_from_outside(LoadedModule& module, const Session& session, OutsideScanner outside, Text& error) {
  std::vector<char> image;
  if (!outside.fetch(module, density_name(density_for(module, session)).view(), image, error)) return false;
  std::string_view rest(image.data(), image.size());
  const auto read = [&rest](Address buffer, std::size_t size) {
    const std::size_t copied = rest.copy(pointer_to<char>(buffer), size);
    rest.remove_prefix(copied);
    return copied == size;
  };
  if (read_image(module, 0, image.size(), read)) return true;
  error << "its image arrived damaged";
  return false;
}

bool load_by_cache(LoadedModule& module, const Session& session, std::string_view session_path, bool may_scan,
                   Text& error) {
  const Density density = density_for(module, session);
  const std::optional<std::uint64_t> key = key_for(module, session, error);
  if (!key) return false;
  Text key_text;
  key_text << Hex{*key, 16};
  const Text build_id = hexadecimal(module.build_id);
  Text path;
  path << session.cache_folder.data() << "/" << build_id.view() << "-" << key_text.view() << image_suffix;
  if (read_image(module, path, *key)) return true;
  if (!may_scan) return false;

  const Text density_text = density_name(density);
  Text session_text;
  session_text << session_path;
  const std::array<const char*, 9> arguments{
      session.tool_path.data(), "internal-scan",  module.path.c_str(), build_id.c_str(), density_text.c_str(),
      session_text.c_str(),     key_text.c_str(), path.c_str(),        nullptr};
  if (!run_unseen(arguments.data(), error)) return false;
  if (read_image(module, path, *key)) return true;
  error << "cannot load " << path.view() << ", which the scan has just written";
  return false;
}

}  // namespace

std::uint64_t purpose_of(const Module& module, const Session& session) {
  const Density density = density_for(module, session);
  std::uint64_t hash = hash_value(density, 0);
  if (density.watch != Density::Watch::none) {
    for (const SparseSite& listed : sites_in(module, session))
      hash = hash_value(listed.use, hash_value(listed.site.offset, hash));
  }
  for (const Site& site : named_sites_in(module, session)) hash = hash_value(site.offset, hash);
  return hash;
}

bool load_image(LoadedModule& module, const Session& session, std::string_view session_path, Text& error,
                OutsideScanner outside) {
  if (outside.fetch == nullptr) return load_by_cache(module, session, session_path, true, error);
  Text own_error;
  if (load_by_cache(module, session, session_path, !outside.is_only_way, own_error)) return true;
  return load_from_outside(module, session, outside, error);
}

}  // namespace retread
