// Decides when the segments of a parallel recording run, in a replay that runs one thread at a time.
#pragma once

#include "replayer/in_process/turns.h"

namespace retread {

// The thread has had an event, and is about to run the program's code.
void begin_segment(Turns& turns, Track& track);

// The thread has used up its steps.
void pace(Turns& turns, Track& track);

// For each alarm. Returns whether a whole period has passed without an event.
bool pace_by_alarm(Turns& turns, Track& track);

}  // namespace retread
