// Watches a replay for conflicting accesses in segments that overlapped when they were recorded, and reports
// the latest of them when the replay diverges.
#pragma once

#include "runtime/observer.h"

namespace retread {

Observers make_race_finder();

}  // namespace retread
