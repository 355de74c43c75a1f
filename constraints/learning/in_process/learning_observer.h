// Feeds the events of a serial run to the Learner and the Tracer.
#pragma once

#include "runtime/observer.h"
#include "runtime/session.h"

namespace retread {

// It reads a Briefing from the session's attachment, and lives as long as the process.
Observers make_learner(Session& session);

}  // namespace retread
