// Makes a snapshot's memory its own, so that its image depends on few files and on no other process.
#pragma once

#include "runtime/areas.h"

namespace retread {

class SnapshotMemory {
 public:
  // Memory that others can change is copied while the process stands still, unless it is too large and
  // read-only.
  static constexpr std::size_t largest_copy = std::size_t{64} << 20;

  static std::size_t writable_shared_size();
  // A snapshot needs the memory that the program keeps from its children, too.
  static void heed_advice_on_forks(bool heeds);
  // Makes those copies. The process must not go on before.
  static bool detach();

  // For CRIU: drops what is shared with the `retread` process, and copies mapped files other than programs
  // and libraries. From here on there is no session.
  bool settle();
  // Maps it again where it was.
  [[nodiscard]] bool map_live_session(int descriptor) const;

 private:
  areas::Area session_;
};

}  // namespace retread
