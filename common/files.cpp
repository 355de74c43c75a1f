#include "common/files.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <filesystem>
#include <random>

#include "common/memory_limit.h"
#include "common/user_error.h"

namespace retread {
namespace {

std::filesystem::path link_target(std::filesystem::path path) {
  constexpr int most_links = 40;
  std::error_code error;
  for (int links = 0; links < most_links && std::filesystem::is_symlink(path, error); ++links) {
    path = path.parent_path() / std::filesystem::read_symlink(path, error);
  }
  return path;
}

}  // namespace

File::File(int descriptor) : descriptor_(descriptor) {
  if (descriptor < 0 || descriptor > STDERR_FILENO) return;
  descriptor_ = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  close(descriptor);
}

File::~File() {
  if (is_open()) close(descriptor_);
}

File open_file(const std::string& path, int flags, mode_t mode) {
  File file(open(path.c_str(), flags | O_CLOEXEC, mode));
  if (!file.is_open()) throw_errno((flags & O_CREAT) != 0 ? "write" : "open", path);
  return file;
}

File open_regular_file(const std::string& path) {
  File file = open_file(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
  struct stat status {};
  if (fstat(file.get(), &status) != 0) throw_errno("read", path);
  if (S_ISREG(status.st_mode)) return file;
  throw UserError(fmt::format("cannot read {}: it is {}", path,
                              S_ISDIR(status.st_mode) ? "a folder" : "not a regular file"));
}

File memory_file(const char* name) {
  File file(memfd_create(name, MFD_CLOEXEC));
  if (!file.is_open()) throw_errno("create", "a file in memory");
  return file;
}

std::array<File, 2> make_pipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw_errno("create", "a pipe");
  return {File(ends[0]), File(ends[1])};
}

std::array<File, 2> make_socket_pair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    throw_errno("create", "a socket");
  return {File(ends[0]), File(ends[1])};
}

std::uint64_t size_of(const File& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) throw_errno("measure", "an open file");
  return status.st_size;
}

void write_all(const File& file, std::string_view bytes, std::string_view name) {
  while (!bytes.empty()) {
    const ssize_t written = TEMP_FAILURE_RETRY(write(file.get(), bytes.data(), bytes.size()));
    if (written < 0) throw_errno("write", name);
    bytes.remove_prefix(written);
  }
}

std::string read_file(const std::string& path, std::size_t size_limit) {
  const File file = open_regular_file(path);
  const UserError too_large(
      fmt::format("cannot read {}: it is larger than the limit of {} bytes", path, size_limit));
  const std::uint64_t size = size_of(file);
  if (size > size_limit) throw UserError(too_large);
  try {
    require_memory(2 * size);  // most readers make a copy in plain text
  } catch (const UserError& error) {
    throw error.within("cannot read " + path);
  }
  std::string contents;
  contents.reserve(size);
  std::array<char, 1U << 16U> block{};
  while (contents.size() <= size_limit) {
    const ssize_t count = TEMP_FAILURE_RETRY(read(file.get(), block.data(), block.size()));
    if (count < 0) throw_errno("read", path);
    if (count == 0) return contents;
    contents.append(block.data(), count);
  }
  throw UserError(too_large);
}

void replace_file(const std::string& path, std::string_view contents, mode_t mode, Durability durability) {
  const std::filesystem::path target = link_target(path);
  struct stat old {};
  const bool exists = stat(target.c_str(), &old) == 0;
  if (exists && !S_ISREG(old.st_mode)) throw UserError("cannot write " + path + ": it is not a regular file");

  const std::string draft = target.parent_path() / fmt::format(".retread-{:08x}.tmp", std::random_device()());
  const File file(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, exists ? 0600 : mode));
  if (!file.is_open()) throw_errno("write", path);
  try {
    write_all(file, contents, path);
    if (exists && fchmod(file.get(), old.st_mode & ACCESSPERMS) != 0) throw_errno("write", path);
    if (durability == Durability::power_loss && fsync(file.get()) != 0) throw_errno("write", path);
    if (rename(draft.c_str(), target.c_str()) != 0) throw_errno("replace", path);
  } catch (const UserError&) {
    unlink(draft.c_str());
    throw;
  }
}

MappedFile::MappedFile(const std::string& path) {
  const File file = open_regular_file(path);
  size_ = size_of(file);
  if (size_ == 0) return;
  start_ = mmap(nullptr, size_, PROT_READ, MAP_SHARED, file.get(), 0);
  if (start_ == MAP_FAILED) throw_errno("map", path);
  // On a full tmpfs, reading a hole would raise SIGBUS.
  const bool has_holes = lseek(file.get(), 0, SEEK_HOLE) < static_cast<off_t>(size_);
  if (has_holes && madvise(start_, size_, MADV_POPULATE_READ) != 0 && errno == EFAULT) {
    munmap(start_, size_);
    throw UserError(fmt::format("cannot read {}: its file system is full or failing", path));
  }
}

void MappedFile::release(std::span<const std::uint8_t> part) {
  madvise(const_cast<std::uint8_t*>(part.data()), part.size(), MADV_DONTNEED);
}

MappedFile::~MappedFile() {
  if (size_ != 0) munmap(start_, size_);
}

}  // namespace retread
