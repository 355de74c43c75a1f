// Makes one stopped process's private memory hold what another's does, at the same addresses.
#pragma once

#include <vector>

#include "supervisor/inspect/process.h"

namespace retread {

class PageCopier {
 public:
  // Both throw a UserError.
  PageCopier(pid_t from, pid_t to);
  // Looks only at pages that the target has written to, and if `from_either`, at those that the source has.
  void copy(Address begin, Address end, bool from_either);

 private:
  struct Side {
    explicit Side(pid_t process);
    void read_page_map(Address begin, std::size_t pages);
    // Returns how many bytes it has moved.
    std::size_t move(Address address, std::span<char> bytes, bool writes) const;

    pid_t id;
    ProcessMemory memory;
    File page_map;
    std::vector<std::uint64_t> entries;
    std::vector<char> buffer;
  };

  void copy_run(Address begin, std::size_t size);

  Side from_;
  Side to_;
};

}  // namespace retread
