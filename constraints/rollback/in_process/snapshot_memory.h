// Makes a snapshot's memory its own, so that its image depends on few files and on no other process.
#pragma once

#include <vector>

#include "events/base/text.h"

namespace retread {

class SnapshotMemory {
 public:
  // Reads the list of mappings, and copies those that others can change. The process must not go on before.
  bool detach();
  // Drops what it shares with the `retread` process, and copies mapped files other than programs and
  // libraries. From here on there is no session.
  bool settle();

  // Maps again what `settle` has dropped.
  [[nodiscard]] bool attach_session(int descriptor) const;

 private:
  struct Area {
    Address begin = 0;
    std::size_t size = 0;
    int protection = 0;
  };

  static bool make_own(const Area& area);
  static bool map_again(const Area& area, int descriptor);

  Area first_session_;
  std::vector<Area> to_drop_;
  std::vector<Area> to_copy_;
};

}  // namespace retread
