// Files, for code outside the user's program. Every failure is a UserError that names the file.
#pragma once

#include <sys/types.h>

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

namespace retread {

// Owns a descriptor.
class File {
 public:
  File() = default;
  // Takes the result of a call that has made a close-on-exec descriptor, or failed to. The number is moved
  // above 2, so that the file never stands in for a standard stream that the user has closed.
  explicit File(int descriptor);
  File(File&& other) noexcept : descriptor_(std::exchange(other.descriptor_, -1)) {}
  File& operator=(File&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    return *this;
  }
  ~File();

  [[nodiscard]] bool is_open() const { return descriptor_ >= 0; }
  [[nodiscard]] int get() const { return descriptor_; }

 private:
  int descriptor_ = -1;
};

// `flags` are those of open(2); O_CLOEXEC is implied.
File open_file(const std::string& path, int flags, mode_t mode = 0600);

// Opens for reading. Refuses folders, pipes and devices, without blocking on them.
File open_regular_file(const std::string& path);

// An unnamed file in memory.
File memory_file(const char* name);

// Its reading end, then its writing end.
std::array<File, 2> make_pipe();

// Two local sockets that keep the bounds of messages.
std::array<File, 2> make_socket_pair();

std::uint64_t size_of(const File& file);

// `name` stands for the file in an error.
void write_all(const File& file, std::string_view bytes, std::string_view name);

// Reads a regular file of at most `size_limit` bytes.
std::string read_file(const std::string& path, std::size_t size_limit);

enum class Durability {
  process_crash,  // enough to survive the death of retread
  power_loss,     // also waits for the disk
};

// Whenever retread dies, `path` holds either its old contents or all of `contents`. A symbolic link is
// followed, and an existing file keeps its permissions; a new one gets `mode`, less the umask.
void replace_file(const std::string& path, std::string_view contents, mode_t mode = 0666,
                  Durability durability = Durability::power_loss);

// A regular file, mapped for reading.
class MappedFile {
 public:
  explicit MappedFile(const std::string& path);
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;
  ~MappedFile();

  // Lets a page-aligned part of some MappedFile leave memory until it is read again.
  static void release(std::span<const std::uint8_t> part);

  [[nodiscard]] std::string_view text() const { return {static_cast<const char*>(start_), size_}; }
  [[nodiscard]] std::span<const std::uint8_t> bytes() const {
    return {static_cast<const std::uint8_t*>(start_), size_};
  }

 private:
  void* start_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace retread
