// Takes a debugged process to a place that a user has named.
#pragma once

#include "replayer/debug/destination.h"
#include "replayer/debug/reverser.h"

namespace retread {

// These return false if the user has interrupted, or there is no such place. They have then got as near to it
// as they could.
bool go_to(Timeline& timeline, Reverser& reverser, const Destination& destination);
bool go_to_end(Timeline& timeline);

}  // namespace retread
