// Runs the detectors during a serial replay, for `retread analyze`.
#pragma once

#include "runtime/observer.h"

namespace retread {

Observers make_analyser(Session& session);

}  // namespace retread
