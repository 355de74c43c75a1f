// The two observers that the preloaded library can start. Each reads its plan (plan.h) from the session's
// attachment, and lives as long as the process.
#pragma once

#include "runtime/observer.h"
#include "runtime/session.h"

namespace retread {

// Needs serial mode.
Observer* make_learner(Session& session);
Observer* make_enforcer(Session& session);

}  // namespace retread
