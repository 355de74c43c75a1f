#include "recorder/repeatable_input.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <array>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recorded_input.h"

namespace retread {
namespace {

constexpr std::uint64_t largest_input = std::uint64_t{1} << 30U;
// A script or a CI job often leaves stdin open without ever writing to it.
constexpr int first_byte_patience_ms = 1000;

}  // namespace

RepeatableInput::RepeatableInput(const Recording* recording) {
  const bool silent = isatty(STDIN_FILENO) == 0 && !copy_stdin();
  if (recording != nullptr && size_of(copy_) == 0) {
    for_each_piece_of_input(*recording,
                            [this](std::string_view piece) { write_all(copy_, piece, "a copy of stdin"); });
  }
  if (silent && size_of(copy_) == 0) {
    warn_once(
        "nothing has arrived on stdin, so the runs get empty input; redirect it from a file or /dev/null");
  }
}

bool RepeatableInput::copy_stdin() {
  pollfd input{STDIN_FILENO, POLLIN, 0};
  if (poll(&input, 1, first_byte_patience_ms) == 0) return false;
  std::array<char, 1U << 16U> block{};
  for (std::uint64_t total = 0;;) {
    const ssize_t size = read(STDIN_FILENO, block.data(), block.size());
    if (size < 0 && (errno == EINTR || errno == EAGAIN)) {
      poll(&input, 1, -1);
      continue;
    }
    if (size == 0 || (size < 0 && errno == EBADF)) return true;
    if (size < 0) throw_errno("read", "stdin");
    total += size;
    if (total > largest_input) throw UserError("stdin holds more than 1 GiB", "train on a smaller input");
    write_all(copy_, {block.data(), static_cast<std::size_t>(size)}, "a copy of stdin");
  }
}

File RepeatableInput::open() const {
  return open_file("/proc/self/fd/" + std::to_string(copy_.get()), O_RDONLY);
}

}  // namespace retread
