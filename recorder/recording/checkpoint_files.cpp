#include "recorder/recording/checkpoint_files.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <filesystem>

#include "common/temporary_folder.h"
#include "common/user_error.h"
#include "recorder/recording/checksum.h"

namespace retread {
namespace {

struct OriginPage {
  static constexpr std::uint64_t own_magic = 0x6e69'6769'726f'7472;  // "rtorigin"

  std::uint64_t magic = own_magic;
  std::uint64_t origin = 0;
  std::array<char, page_size - 2 * sizeof(std::uint64_t)> padding{};
};

}  // namespace

std::vector<std::string> image_names_in(const std::string& folder) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error), end; entry != end; entry.increment(error)) {
    if (entry->path().extension() == ".img") names.push_back(entry->path().filename());
  }
  if (error) throw UserError("cannot read " + folder + ": " + error.message());
  std::ranges::sort(names);
  return names;
}

std::uint64_t checksum_of_images(const std::string& folder) {
  std::uint64_t checksum = 0;
  for (const std::string& name : image_names_in(folder)) {
    const File image = open_regular_file(std::filesystem::path(folder) / name);
    checksum =
        XXH3_64bits_withSeed(name.data(), name.size(), checksum ^ events_checksum(image, size_of(image)));
  }
  return checksum;
}

void discard_events_before(const std::string& events_path, std::uint64_t offset) {
  if (offset != 0 &&
      fallocate(open_file(events_path, O_WRONLY).get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                static_cast<off_t>(offset)) != 0)
    throw_errno("drop the start of", events_path);
}

void copy_events(const std::string& events_path, std::uint64_t offset, const File& to) {
  const File events = open_regular_file(events_path);
  // Other processes may go on writing.
  const auto end = static_cast<off_t>(size_of(events));
  auto from = static_cast<off_t>(offset);
  for (ssize_t sent = 1; sent != 0 && from < end;) {
    sent = sendfile(to.get(), events.get(), &from, end - from);
    if (sent < 0) throw_errno("copy", events_path);
  }
}

void compact_events(const std::string& events_path, std::uint64_t offset) {
  if (offset < page_size) return;
  const TemporaryFolder drafts(std::filesystem::absolute(events_path).parent_path());
  const std::string draft = drafts / "events";
  const File compact = open_file(draft, O_WRONLY | O_CREAT | O_EXCL);
  const OriginPage page{.origin = offset - page_size};
  write_all(compact, {reinterpret_cast<const char*>(&page), sizeof page}, events_path);
  copy_events(events_path, offset, compact);
  if (rename(draft.c_str(), events_path.c_str()) != 0) throw_errno("write", events_path);
}

std::uint64_t origin_of_events(std::span<const std::uint8_t> file) {
  OriginPage page;
  if (file.size() >= sizeof page) std::memcpy(static_cast<void*>(&page), file.data(), sizeof page);
  return page.magic == OriginPage::own_magic ? page.origin : 0;
}

}  // namespace retread
