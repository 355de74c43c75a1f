#include "constraints/file/plan_store.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/user_error.h"

namespace retread {

PlanStore::PlanStore(const PlanImage& first) {
  // Room costs nothing until it is used.
  constexpr std::size_t plans = 1024;
  constexpr std::size_t most_spare_room = std::size_t{256} << 20U;
  constexpr std::string_view name = "the memory that holds the constraints";
  const std::size_t size = round_up(first.bytes().size(), page_size);
  link_ = {static_cast<std::uint64_t>(file_.get()), used_ + size + std::min(plans * size, most_spare_room)};
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0)
    link_.size = std::clamp<std::uint64_t>(limit.rlim_cur, used_ + size, link_.size);
  if (ftruncate(file_.get(), static_cast<off_t>(link_.size)) != 0) throw_errno("size", name);
  void* memory = mmap(nullptr, link_.size, PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
  if (memory == MAP_FAILED) throw_errno("map", name);
  current_ = static_cast<std::atomic<std::uint64_t>*>(memory);
  switch_to(add(first));
}

PlanStore::~PlanStore() { munmap(current_, link_.size); }

std::uint64_t PlanStore::add(const PlanImage& image) {
  const std::size_t size = round_up(image.bytes().size(), page_size);
  if (size > link_.size - used_) {
    throw UserError("this run has no room for yet another version of its constraints", "restart it");
  }
  std::ranges::copy(image.bytes(), pointer_to<std::byte>(address_of(current_) + used_));
  return std::exchange(used_, used_ + size);
}

}  // namespace retread
