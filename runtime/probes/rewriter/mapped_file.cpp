#include "runtime/probes/rewriter/mapped_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <system_error>

#include "runtime/base/kernel.h"

namespace retread::rewriter {

MappedFile::MappedFile(const std::string& path) {
  const auto failure = [&] {
    return std::system_error(errno, std::generic_category(), "cannot read " + path);
  };
  const kernel::Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct stat status {};
  if (!file.valid() || fstat(file.get(), &status) != 0) throw failure();
  if (status.st_size == 0) return;
  size_ = static_cast<std::size_t>(status.st_size);
  start_ = mmap(nullptr, size_, PROT_READ, MAP_PRIVATE, file.get(), 0);
  if (start_ == MAP_FAILED) throw failure();
}

MappedFile::~MappedFile() {
  if (start_ != nullptr) munmap(start_, size_);
}

}  // namespace retread::rewriter
