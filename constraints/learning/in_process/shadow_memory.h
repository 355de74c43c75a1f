// The learner's record of each word of the program's memory, allocated in small pieces on first use.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "constraints/learning/in_process/site_table.h"
#include "events/base/flat_map.h"

namespace retread {

struct PastAccess {
  ThreadId thread = ThreadId::none;
  SiteId site = SiteId::unknown;
  Time time = 0;
};

struct ShadowWord {
  PastAccess writer;
  std::vector<PastAccess> readers;  // each thread's last read since the write, oldest first
  std::uint32_t visitors = 0;       // a set in SiteSets
  Traits sharing = 0;               // trait_shared and trait_racy
  std::uint32_t cell = 0;           // the Tracer's
  bool synchronises = false;        // it stands for a lock, a condition variable or the like
  bool freed = false;

  [[nodiscard]] bool written() const { return writer.thread != ThreadId::none; }
};

class ShadowMemory {
 public:
  // Null once the memory for shadows is used up.
  ShadowWord* at(Address address);
  // Makes the range look as if nobody had touched it.
  void reset(Address start, std::size_t size);

 private:
  static constexpr std::size_t piece_bytes = 128;
  static constexpr std::size_t region_bytes = std::size_t{64} << 10U;
  static constexpr std::size_t most_pieces = std::size_t{256} << 10U;

  using Piece = std::array<ShadowWord, piece_bytes / word_size>;
  using Region = std::array<std::unique_ptr<Piece>, region_bytes / piece_bytes>;

  static std::uint64_t region_key(Address address) { return address / region_bytes + 1; }
  void reset_within(Region& region, Address start, Address end);

  FlatMap<std::unique_ptr<Region>> regions_;
  std::size_t pieces_ = 0;
};

}  // namespace retread
