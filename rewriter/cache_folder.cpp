#include "rewriter/cache_folder.h"

#include <sys/stat.h>
#include <unistd.h>

#include <fcntl.h>
#include <algorithm>
#include <cstdlib>
#include <system_error>

#include "common/files.h"

namespace retread::rewriter {
namespace {

namespace fs = std::filesystem;

bool write_all(int descriptor, Bytes contents) {
  while (!contents.empty()) {
    const ssize_t count = write(descriptor, contents.data(), contents.size());
    if (count < 0) return false;
    contents = contents.subspan(count);
  }
  return true;
}

}  // namespace

void store_image(const fs::path& path, Bytes contents) {
  std::error_code ignored;  // creating the file reports it
  if (fs::create_directories(path.parent_path(), ignored)) {
    fs::permissions(path.parent_path(), fs::perms::owner_all, ignored);
  }
  const std::string suffix = path.extension();
  // With the same suffix, so that one left by a killed scan is pruned in time.
  std::string temporary = path.parent_path() / ("partial-XXXXXX" + suffix);
  const File file(mkostemps(temporary.data(), static_cast<int>(suffix.size()), O_CLOEXEC));
  if (file.is_open() && fchmod(file.get(), S_IRUSR | S_IWUSR) == 0 && write_all(file.get(), contents) &&
      std::rename(temporary.c_str(), path.c_str()) == 0) {
    return;
  }
  const int cause = errno;
  if (file.is_open()) fs::remove(temporary, ignored);
  throw std::system_error(cause, std::generic_category(), "cannot write to " + path.parent_path().string());
}

void prune_images(const fs::path& newest, CacheLimits limits) {
  struct Entry {
    std::pair<time_t, long> last_use;
    std::uintmax_t size;
    fs::path path;
  };
  std::vector<Entry> entries;
  std::uintmax_t total = 0;
  std::error_code ignored;  // another scan may be pruning too
  for (const fs::directory_entry& entry : fs::directory_iterator(newest.parent_path(), ignored)) {
    struct stat status {};
    if (entry.path().extension() != newest.extension() || lstat(entry.path().c_str(), &status) != 0) continue;
    entries.push_back({std::max(std::pair(status.st_atim.tv_sec, status.st_atim.tv_nsec),
                                std::pair(status.st_mtim.tv_sec, status.st_mtim.tv_nsec)),
                       static_cast<std::uintmax_t>(status.st_size), entry.path()});
    total += entries.back().size;
  }
  std::ranges::sort(entries, {}, &Entry::last_use);
  std::size_t count = entries.size();
  for (const Entry& entry : entries) {
    if (total <= limits.bytes && count <= limits.files) break;
    if (entry.path.filename() == newest.filename()) continue;
    fs::remove(entry.path, ignored);
    total -= entry.size;
    --count;
  }
}

}  // namespace retread::rewriter
