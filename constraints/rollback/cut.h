// Decides how much of each thread's log a rollback keeps.
//
// Whatever left the process or was taken from outside it is kept, so nothing is repeated, contradicted or
// lost, and the descriptors are as the failed process left them. So is all that those events depend on. The
// rest is run again. A cut can be wrong, because plain accesses are not in the log, but never harmful: the
// replay checks that the kept system calls come out as they did.
#pragma once

#include <string>
#include <vector>

#include "recorder/log_reader.h"

namespace retread {

enum class Closure {
  // A critical section may be dropped although a later one of another thread's is kept.
  loose,
  strict,
  // All up to the last visible effect is kept, for the sake of plain accesses that depend on each other.
  by_time,
};

struct Cut {
  std::vector<std::uint64_t> kept;         // how many events, by thread number
  std::vector<std::uint64_t> committed;    // those up to the thread's last visible effect
  std::vector<std::uint64_t> lost_cycles;  // from the thread's last kept event to the end of the log

  bool operator==(const Cut&) const = default;
};

// `index` holds the chunks of one process. Throws a UserError if that did something that a new process
// cannot take over. All that came before the last visible effect of `unhurt_until` is kept too, if that names
// a thread.
Cut find_cut(std::span<const Chunk> index, Closure closure, Address stack_cache_lock,
             ThreadId unhurt_until = ThreadId::none);

// Whether the call can be made again, or left out, with nobody outside the process any the wiser.
bool is_unnoticed(std::uint64_t syscall_number);

// The parts of the file that hold the dropped events.
std::vector<Bytes> dropped_bytes(std::span<const Chunk> index, const Cut& cut);

}  // namespace retread
