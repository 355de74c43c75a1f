#include "recorder/recording/checksum.h"

#include <unistd.h>
#include <xxhash.h>
#if __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>  // the same functions, with the widest vectors that the processor has
#endif

#include <algorithm>
#include <atomic>
#include <future>
#include <memory>
#include <vector>

#include "common/user_error.h"

namespace retread {
namespace {

// Reading into a block that stays in the processor's cache costs a third of what mapping the pages does.
std::uint64_t hash_piece(const File& events, std::uint64_t begin, std::uint64_t end) {
  std::vector<char> block(std::min<std::uint64_t>(128U << 10U, end - begin));
  const std::unique_ptr<XXH3_state_t, decltype(&XXH3_freeState)> state(XXH3_createState(), XXH3_freeState);
  XXH3_64bits_reset(state.get());
  while (begin < end) {
    const ssize_t size = pread(events.get(), block.data(), std::min<std::uint64_t>(block.size(), end - begin),
                               static_cast<off_t>(begin));
    if (size <= 0)
      throw UserError("cannot read its events: " + (size == 0 ? "the file has shrunk" : error_text(errno)));
    XXH3_64bits_update(state.get(), block.data(), size);
    begin += size;
  }
  return XXH3_64bits_digest(state.get());
}

}  // namespace

std::uint64_t events_checksum(const File& events, std::uint64_t size) {
  constexpr std::size_t piece_size = 8U << 20U;
  constexpr std::size_t most_threads = 8;
  std::vector<std::uint64_t> hashes((size + piece_size - 1) / piece_size);
  std::atomic<std::size_t> next_piece = 0;
  const auto hash_pieces = [&] {
    for (std::size_t piece = 0; (piece = next_piece++) < hashes.size();) {
      hashes[piece] = hash_piece(events, piece * piece_size, std::min(size, (piece + 1) * piece_size));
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
