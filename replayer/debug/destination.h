// The places in a recording that a user can name.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "events/base/address.h"
#include "events/ids.h"

namespace retread {

// THREAD:EVENT, and for a finding /THREAD@MODULE+OFFSET[=ADDRESS] after it.
struct Destination {
  // The last time that the thread runs that instruction, on that address, in a stretch between two of its
  // events that begins before the event after the named one.
  struct Access {
    ThreadId thread;
    std::string module;    // a file's name
    std::uint64_t offset;  // of any byte of the instruction
    Address address = 0;   // zero for any
  };

  ThreadId thread = ThreadId::none;
  std::uint64_t event = 0;
  std::optional<Access> access{};

  static std::optional<Destination> parse(std::string_view text);
  [[nodiscard]] std::string text() const;
  // A command line that opens gdb there.
  [[nodiscard]] std::string command(const std::string& folder, std::uint32_t process) const;
};

}  // namespace retread
