// Where gdb connects.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "common/files.h"

namespace retread {

// These throw a UserError.
File listen_at(const std::string& path);
// On the loopback interface. Zero takes any free port, and becomes that.
File listen_on_port(std::uint16_t& port);

// Turns other users away. Nothing once `gives_up` says so.
std::optional<File> accept_debugger(const File& listener, const std::function<bool()>& gives_up);

}  // namespace retread
