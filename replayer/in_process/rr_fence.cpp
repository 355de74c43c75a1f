#include "replayer/in_process/rr_fence.h"

#include <sys/mman.h>

#include <vector>

#include "runtime/runtime.h"

namespace retread::rr_fence {
namespace {

constexpr std::size_t scratch_size = std::size_t{2} << 20U;
// The kernel hands out addresses from the top, and this leaves the program 16 TiB.
constexpr std::size_t fenced_size = std::size_t{1} << 44U;
constexpr Address lowest_fenced = (Address{1} << 47U) - fenced_size;

using Posts = std::vector<std::pair<Address, std::size_t>>;

constinit Lock raised;
constinit Posts* posts = nullptr;

bool is_needed() { return runtime.session->origin.under_rr; }

}  // namespace

void raise() {
  if (!is_needed()) return;
  raised.lock();
  posts = new Posts;
  for (std::size_t size = fenced_size; size >= scratch_size;) {
    const long start =
        kernel::call(SYS_mmap, 0, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (!kernel::failed(start) && static_cast<Address>(start) >= lowest_fenced) {
      posts->emplace_back(start, size);
    } else {
      if (!kernel::failed(start)) kernel::call(SYS_munmap, start, size);
      size /= 2;
    }
  }
}

void lower() {
  if (!is_needed()) return;
  for (const auto& [start, size] : *posts) kernel::call(SYS_munmap, start, size);
  delete posts;
  raised.unlock();
}

Down::Down() {
  if (is_needed()) raised.lock();
}

Down::~Down() {
  if (is_needed()) raised.unlock();
}

}  // namespace retread::rr_fence
