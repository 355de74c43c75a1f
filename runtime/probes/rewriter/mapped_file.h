#pragma once

#include <string>

#include "runtime/probes/rewriter/elf_file.h"

namespace retread::rewriter {

// A whole file, read-only. Throws std::system_error.
class MappedFile {
 public:
  explicit MappedFile(const std::string& path);
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;
  ~MappedFile();

  [[nodiscard]] Bytes bytes() const { return {static_cast<const std::uint8_t*>(start_), size_}; }

 private:
  void* start_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace retread::rewriter
