// Plain stores to memory that others share are in no log, but those after a cut must not count twice.
//
// A replay has copies of that memory, which only it writes to. So two replays, to the cut and to the end of
// the log, differ in just the bytes that the dropped part has written.
#pragma once

#include <map>
#include <string>

#include "supervisor/inspect/process.h"

namespace retread {

using SharedBytes = std::map<Address, std::string>;

SharedBytes shared_bytes_of(pid_t process, std::span<const Mapping> mappings);

// What to write to the real memory, which holds `now`. Throws a UserError if somebody else has since written
// where the dropped part did.
SharedBytes writes_to_undo(const SharedBytes& at_cut, const SharedBytes& at_end, const SharedBytes& now);

}  // namespace retread
