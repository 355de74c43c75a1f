// Finds the process its place in the session.
#pragma once

#include "constraints/rollback/in_process/rollback_part.h"

namespace retread {

// The one that it had before an execve, or a free one. Null if there is none.
Berth* claim_berth();
bool is_first(const Berth& berth);

}  // namespace retread
