// The explorer's entry into the program.
#pragma once

#include "runtime/mode.h"
#include "runtime/observer.h"

namespace retread {

struct ModeAndObserver {
  Mode* mode;
  Observer* observer;
};

// Records a serial run whose schedule follows the explorer::Plan in the session's attachment.
ModeAndObserver make_explorer(Session& session);

}  // namespace retread
