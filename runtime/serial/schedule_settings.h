// How a serial run is scheduled.
#pragma once

#include <cstdint>

namespace retread {

struct ScheduleSettings {
  std::uint64_t seed = 0;
  // The mean number of steps between forced switches at synchronisation calls and at memory accesses. Zero
  // means none beyond the time slice.
  std::uint32_t sync_switch_interval = 0;
  std::uint32_t access_switch_interval = 0;
  // Whether a sleeping thread may be picked while others can run. The clock jumps to its deadline.
  bool wake_sleepers_early = false;
  // Whether the clock jumps ahead when every thread waits for time or for another thread.
  bool skip_idle_time = false;
  // Whether a deadlock ends the process, with a MessageKind::deadlock.
  bool end_on_deadlock = false;
};

}  // namespace retread
