// The enforcer. docs/protect.md says what it does, and guards/plan.h what it is given.
#pragma once

#include "runtime/enforcer.h"
#include "runtime/session.h"

namespace retread {

// It lives as long as the process. Null, with a warning, if there is no memory for it.
Enforcer* make_enforcer(Session& session);
// The same for a program that has been running.
Enforcer* make_late_enforcer(Session& session);

enum class Refit : std::uint64_t { done, later, failed };

// Takes up the session's present plan, and its probes. No other thread may be running. guards/refit.h calls
// this.
Refit refit_guards();

}  // namespace retread
