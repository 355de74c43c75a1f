// Gets a module's image from the cache folder, and has it made when the folder lacks a sound one.
#pragma once

#include "runtime/probes/loaded_module.h"

namespace retread {

// Leaves the data and code, writable and not yet fixed up, in the module's window.
bool load_image(LoadedModule& module, const Session& session, std::string_view session_path, Text& error,
                OutsideScanner outside);

// A hash of the probes that the session asks for in the module.
std::uint64_t purpose_of(const Module& module, const Session& session);

}  // namespace retread
