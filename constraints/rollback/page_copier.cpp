#include "constraints/rollback/page_copier.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cstring>

#include "common/user_error.h"

namespace retread {
namespace {

// Small enough for the processor's cache.
constexpr std::size_t longest_run = 64 * page_size;
constexpr std::size_t pages_at_a_time = 16384;

// The entries of /proc/PID/pagemap.
constexpr std::uint64_t is_present = std::uint64_t{1} << 63U;
constexpr std::uint64_t is_swapped = std::uint64_t{1} << 62U;
constexpr std::uint64_t is_of_file = std::uint64_t{1} << 61U;
constexpr std::uint64_t frame_number = (std::uint64_t{1} << 55U) - 1;  // zero without CAP_SYS_ADMIN

bool is_own(std::uint64_t entry) {
  return (entry & (is_present | is_swapped)) != 0 && (entry & is_of_file) == 0;
}

// As it is if neither has written to it since the fork.
bool is_same_page(std::uint64_t one, std::uint64_t other) {
  return (one & other & is_present) != 0 && (one & frame_number) != 0 && ((one ^ other) & frame_number) == 0;
}

}  // namespace

PageCopier::Side::Side(pid_t process)
    : id(process),
      memory(process),
      page_map(open_file(fmt::format("/proc/{}/pagemap", process), O_RDONLY)),
      buffer(longest_run) {}

void PageCopier::Side::read_page_map(Address begin, std::size_t pages) {
  entries.resize(pages);
  const std::size_t size = pages * sizeof entries[0];
  if (pread(page_map.get(), entries.data(), size,
            static_cast<off_t>(begin / page_size * sizeof entries[0])) != static_cast<ssize_t>(size))
    throw_errno("read", "its page map");
}

std::size_t PageCopier::Side::move(Address address, std::span<char> bytes, bool writes) const {
  const iovec here{bytes.data(), bytes.size()};
  const iovec there{pointer_to(address), bytes.size()};
  if ((writes ? process_vm_writev : process_vm_readv)(id, &here, 1, &there, 1, 0) == std::ssize(bytes))
    return bytes.size();
  // This is slower, but gets past a page's protection.
  return writes ? memory.write(address, {bytes.data(), bytes.size()}) : memory.read(address, bytes);
}

PageCopier::PageCopier(pid_t from, pid_t to) : from_(from), to_(to) {}

void PageCopier::copy_run(Address begin, std::size_t size) {
  while (size != 0) {
    // A guard page cannot be read, and holds nothing.
    const std::size_t readable = from_.move(begin, std::span(from_.buffer).first(size), false);
    const std::size_t known = to_.move(begin, std::span(to_.buffer).first(readable), false);
    const auto differs = [&](std::size_t at) {
      return at < readable &&
             (at >= known || std::memcmp(&from_.buffer[at], &to_.buffer[at], page_size) != 0);
    };
    for (std::size_t start = 0, end = 0; start < readable; start = end + page_size) {
      for (end = start; differs(end);) end += page_size;
      if (end != start &&
          to_.move(begin + start, std::span(from_.buffer).subspan(start, end - start), true) != end - start)
        throw_errno("write", "its memory");
    }
    const std::size_t done = std::min(readable + page_size, size);
    begin += done;
    size -= done;
  }
}

void PageCopier::copy(Address begin, Address end, bool from_either) {
  for (; begin < end; begin += pages_at_a_time * page_size) {
    const std::size_t pages = std::min((end - begin) / page_size, pages_at_a_time);
    from_.read_page_map(begin, pages);
    to_.read_page_map(begin, pages);
    const auto may_differ = [&](std::size_t page) {
      return page < pages && (is_own(to_.entries[page]) || (from_either && is_own(from_.entries[page]))) &&
             !is_same_page(from_.entries[page], to_.entries[page]);
    };
    for (std::size_t first = 0; first < pages;) {
      std::size_t count = 0;
      while (count < longest_run / page_size && may_differ(first + count)) ++count;
      copy_run(begin + first * page_size, count * page_size);
      first += std::max<std::size_t>(count, 1);
    }
  }
}

}  // namespace retread
