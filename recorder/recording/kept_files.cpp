#include "recorder/recording/kept_files.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include <filesystem>
#include <sstream>

#include "common/files.h"
#include "common/user_error.h"
#include "recorder/recording/module_identity.h"
#include "rewriter/cache_folder.h"
#include "supervisor/launch/cache_folder.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t largest_file = rewriter::CacheLimits{}.bytes / 4;

std::string name_of(const RecordedModule& file) {
  return fmt::format("{:016x}.kept", file.contents_hash.value_or(0));
}

bool is_same(const RecordedModule& file, const std::string& path) {
  if (!file.build_id.empty()) {
    if (const std::string id = build_id_of(path); id != file.build_id && (!id.empty() || !file.contents_hash))
      return false;
  }
  return !file.contents_hash || contents_hash_of(path) == file.contents_hash;
}

std::optional<std::string> search_named_folders(const RecordedModule& file) {
  const char* named = std::getenv("RETREAD_BINARIES");
  std::istringstream folders(named == nullptr ? "" : named);
  for (std::string folder; std::getline(folders, folder, ':');) {
    if (folder.empty()) continue;
    std::error_code error;
    fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied, error);
    if (error) throw UserError(fmt::format("RETREAD_BINARIES names {}: {}", folder, error.message()));
    for (; !error && entry != fs::end(entry); entry.increment(error)) {
      const bool is_likely = entry->path().filename() == fs::path(file.path).filename() ||
                             (!file.build_id.empty() && build_id_of(entry->path()) == file.build_id);
      if (is_likely && is_same(file, entry->path())) return fs::absolute(entry->path());
    }
  }
  return std::nullopt;
}

// The library brings in libcurl, which no other command should have to load.
std::optional<std::string> ask_debuginfod(const RecordedModule& file) {
  if (std::getenv("DEBUGINFOD_URLS") == nullptr || file.build_id.empty()) return std::nullopt;
  void* library = dlopen("libdebuginfod.so.1", RTLD_NOW);
  if (library == nullptr) return std::nullopt;
  const auto begin = reinterpret_cast<void* (*)()>(dlsym(library, "debuginfod_begin"));
  const auto end = reinterpret_cast<void (*)(void*)>(dlsym(library, "debuginfod_end"));
  const auto find = reinterpret_cast<int (*)(void*, const char*, int, char**)>(
      dlsym(library, "debuginfod_find_executable"));
  const std::unique_ptr<void, void (*)(void*)> client(begin(), end);
  char* answer = nullptr;
  const File found(client ? find(client.get(), file.build_id.c_str(), 0, &answer) : -1);
  const std::unique_ptr<char, void (*)(void*)> path(answer, std::free);
  if (!found.is_open() || !is_same(file, path.get())) return std::nullopt;
  return path.get();
}

}  // namespace

std::optional<std::uint64_t> contents_hash_of(const std::string& path) try {
  try {
    return identify_module(path).contents_hash;
  } catch (const UserError&) {
    const std::string contents = read_file(path, largest_file);
    return XXH3_64bits(contents.data(), contents.size());
  }
} catch (const UserError&) {
  return std::nullopt;
}

void keep_file(const RecordedModule& file, const std::string& folder) {
  if (!file.contents_hash || cache_folder().empty()) return;
  const fs::path copy = fs::path(cache_folder()) / name_of(file);
  std::error_code ignored;
  if (utimensat(AT_FDCWD, copy.c_str(), nullptr, 0) != 0) {
    try {
      const MappedFile original(file.path);
      if (original.bytes().size() > largest_file) return;
      rewriter::store_image(copy, original.bytes());
    } catch (const std::exception&) {
      return;
    }
    // The original may have been replaced since it was hashed.
    if (!is_same(file, copy)) return void(fs::remove(copy, ignored));
    rewriter::prune_images(copy);
  }
  if (folder.empty()) return;
  const fs::path links = fs::path(folder) / kept_files_folder;
  mkdir(links.c_str(), S_IRWXU);
  if (link(copy.c_str(), (links / copy.filename()).c_str()) != 0) rmdir(links.c_str());
}

std::optional<std::string> find_kept_file(const RecordedModule& file, const std::string& folder) {
  for (const fs::path& place : {fs::absolute(folder) / kept_files_folder, fs::path(cache_folder())}) {
    if (file.contents_hash && is_same(file, place / name_of(file)))
      return fs::absolute(place / name_of(file));
  }
  if (std::optional<std::string> found = search_named_folders(file)) return found;
  return ask_debuginfod(file);
}

}  // namespace retread
