#include "common/memory_limit.h"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "common/files.h"
#include "common/proc_files.h"
#include "common/text_file.h"
#include "common/user_error.h"

namespace retread {
namespace {

constexpr std::uint64_t mebibyte = 1U << 20U;

// From a file of /proc with lines such as "VmSize:  1234 kB".
std::uint64_t bytes_in(const char* path, std::string_view field) {
  std::ifstream file(path);
  std::uint64_t kibibytes = 0;
  for (std::string word; file >> word;) {
    if (word == field && file >> kibibytes) break;
  }
  return kibibytes * 1024;
}

std::uint64_t memory_to_spare() {
  const auto left_of = [](std::uint64_t limit, std::string_view used) {
    return limit - std::min(limit, bytes_in("/proc/self/status", used));
  };
  rlimit addresses{};
  rlimit data{};
  getrlimit(RLIMIT_AS, &addresses);
  getrlimit(RLIMIT_DATA, &data);
  const std::uint64_t on_host =
      bytes_in("/proc/meminfo", "MemAvailable:") + bytes_in("/proc/meminfo", "SwapFree:");
  return std::min({left_of(addresses.rlim_cur, "VmSize:"), left_of(data.rlim_cur, "VmData:"),
                   left_of(cgroup_memory_limit(proc_file(getpid(), "cgroup"), "/sys/fs/cgroup"), "RssAnon:"),
                   on_host != 0 ? on_host : UINT64_MAX});
}

}  // namespace

std::uint64_t cgroup_memory_limit(std::string_view membership, const std::filesystem::path& root) {
  std::uint64_t tightest = UINT64_MAX;
  while (!membership.empty()) {
    const std::string_view line = take_line(membership);
    const bool unified = line.starts_with("0::/");
    if (!unified && line.find(":memory:/") == std::string_view::npos) continue;
    for (std::filesystem::path group = line.substr(line.find('/') + 1);; group = group.parent_path()) {
      std::ifstream file(unified ? root / group / "memory.max"
                                 : root / "memory" / group / "memory.limit_in_bytes");
      if (std::uint64_t limit = 0; file >> limit) tightest = std::min(tightest, limit);
      if (!group.has_relative_path()) break;
    }
  }
  return tightest;
}

void require_memory(std::uint64_t bytes) {
  // Asking costs more than reading so little.
  if (bytes < mebibyte) return;
  if (const std::uint64_t spare = memory_to_spare(); bytes > spare) {
    throw UserError(fmt::format("it takes up to {} MiB of memory to read, and only {} MiB are to be had",
                                bytes / mebibyte + 1, spare / mebibyte),
                    "check that it is the right file, or allow retread more memory");
  }
}

void require_memory_for_json(std::string_view text) {
  // A value has 24 bytes. The parser gathers them on a stack that doubles, and copies them from there.
  constexpr std::uint64_t bytes_per_value = 3 * 24;
  const auto values =
      std::ranges::count_if(text, [](char mark) { return mark == ',' || mark == ':' || mark == '['; });
  require_memory(values * bytes_per_value + 2 * text.size());
}

std::string read_json_file(const std::string& path, std::size_t size_limit) {
  std::string text = read_file(path, size_limit);
  try {
    require_memory_for_json(text);
  } catch (const UserError& error) {
    throw error.within("cannot read " + path);
  }
  return text;
}

}  // namespace retread
