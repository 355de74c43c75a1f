#include "recorder/recording/checksum.h"

#include <xxhash.h>
#if __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>  // the same functions, with the widest vectors that the processor has
#endif

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

namespace retread {

std::uint64_t events_checksum(std::span<const std::uint8_t> events,
                              void (*passed)(std::span<const std::uint8_t>)) {
  constexpr std::size_t piece_size = 8U << 20U;
  constexpr std::size_t most_threads = 8;
  std::vector<std::uint64_t> hashes((events.size() + piece_size - 1) / piece_size);
  std::atomic<std::size_t> next_piece = 0;
  const auto hash_pieces = [&] {
    for (std::size_t piece = 0; (piece = next_piece++) < hashes.size();) {
      const auto rest = events.subspan(piece * piece_size);
      const auto bytes = rest.first(std::min(rest.size(), piece_size));
      hashes[piece] = XXH3_64bits(bytes.data(), bytes.size());
      if (passed != nullptr) passed(bytes);
    }
  };

  const std::size_t threads =
      std::min<std::size_t>({hashes.size(), std::thread::hardware_concurrency(), most_threads});
  std::vector<std::future<void>> others;
  // The default policy falls back to this thread when no other can be started.
  while (others.size() + 1 < threads) others.push_back(std::async(hash_pieces));
  hash_pieces();
  for (std::future<void>& other : others) other.get();
  return XXH3_64bits(hashes.data(), hashes.size() * sizeof hashes[0]);
}

}  // namespace retread
