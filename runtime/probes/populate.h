#pragma once

#include <sys/mman.h>

#include "runtime/base/kernel.h"

namespace retread {

// Makes pages ready for writing, several times faster than a fault on each does in a virtual machine. Only a
// hint: kernels before 5.14 refuse it.
inline void populate(Address start, std::size_t size) {
  if (size <= page_size) return;
  const Address first_page = start / page_size * page_size;
  kernel::call(SYS_madvise, first_page, start + size - first_page, MADV_POPULATE_WRITE);
}

}  // namespace retread
