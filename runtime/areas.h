// The parts of the address space that are more than plain private memory: views of files, memory that other
// processes share, and memory that the kernel has had advice on. A copy of the process lacks what makes them
// so, and a replay has only their bytes.
#pragma once

#include <vector>

#include "runtime/syscalls/syscall.h"

namespace retread::areas {

struct Area {
  Address begin = 0;
  Address end = 0;
  int protection = 0;
  bool is_shared = false;
  bool is_view = false;      // of a file
  bool is_left_out = false;  // of a fork, by MADV_DONTFORK
  bool is_wiped = false;     // by MADV_WIPEONFORK
  std::uint64_t file = 0;    // of a shared view: what tells its file from others
  std::uint64_t offset = 0;  // in that file
  std::uint64_t memory = 0;  // if it is shared: its file, or else a number that only its heirs have too

  [[nodiscard]] std::size_t size() const { return end - begin; }
};

// After a call on memory that has succeeded, in the order in which the calls took effect. Returns whether it
// has made or changed such an area.
bool follow(const Syscall& call, long result, std::uint64_t file = 0);
// For a shmat of a segment with this size, and a shmdt: the mmap or munmap that does the same. Other calls
// stay as they are.
Syscall as_plain_call(const Syscall& call, std::size_t segment_size);
bool is_advice_on_forks(const Syscall& call);

// By address.
std::vector<Area> all();
// The parts of them that lie between these addresses.
std::vector<Area> within(Address begin, Address end);
// What all processes call the byte at this address; zero unless it is shared. The top bit is set, and the
// lower half is that of the byte's offset.
Address common_name(Address address);
// Changes with each new shared view of a file, and is zero until the first.
std::uint32_t view_generation();
// Changes it too, for descriptors that have come to lead elsewhere unseen.
void expect_new_views();

// For the child of a fork.
void forked();

}  // namespace retread::areas
