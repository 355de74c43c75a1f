// Decides how much of each thread's log a rollback keeps.
//
// Whatever left the process or was taken from outside it is kept, so nothing is repeated, contradicted or
// lost, and the descriptors are as the failed process left them. So is all that those events depend on. The
// rest is run again. A cut can be wrong, because plain accesses are not in the log, but never harmful: the
// replay checks that the kept system calls come out as they did.
#pragma once

#include <string>
#include <vector>

#include "recorder/in_process/log_reader.h"
#include "replayer/in_process/replay_part.h"

namespace retread {

enum class Closure {
  // A critical section may be dropped although a later one of another thread's is kept.
  loose,
  strict,
  // All up to the last visible effect is kept, for the sake of plain accesses that depend on each other.
  by_time,
  // Nothing is dropped, and each thread runs on to its next event.
  whole,
};

struct Cut {
  std::vector<KeptEvents> kept;      // by thread
  std::uint64_t lost_cycles = 0;     // from the failed thread's last kept event to the end of the log
  std::uint32_t dropped_writes = 0;  // to stderr
};

struct CutRequest {
  Address stack_cache_lock = 0;
  ThreadId failed_thread = ThreadId::none;
  // Keep all that came before that thread's last visible effect too.
  bool cause_is_recent = false;
  // Writes to stderr from this time on may be dropped, unless their threads have had other effects since.
  std::uint64_t last_words_from = UINT64_MAX;
  bool keeps_exits = false;
  // Others see the locks and the atomics there.
  std::vector<std::pair<Address, Address>> shared_memory{};
};

// `index` holds one process's chunks since a checkpoint. Throws a UserError if it did something there that
// cannot be replayed.
Cut find_cut(std::span<const Chunk> index, Closure closure, const CutRequest& request);

// The time of the last visible effect in one thread's chunks, or zero. A write to stderr may be that of its
// failure, and does not count.
std::uint64_t last_effect_in(std::span<const Chunk> chunks);

// Whether the call can be made again, or left out, with nobody outside the process any the wiser.
bool is_unnoticed(std::uint64_t syscall_number);

// The parts of the file that hold the dropped events.
std::vector<Bytes> dropped_bytes(std::span<const Chunk> index, const Cut& cut);

}  // namespace retread
