// A service has to start even if there is no room for what retread would write about it.
#pragma once

#include <functional>
#include <string>

namespace retread {

// Whether the limit on the size of files is too low for retread's shared memory, or for a checkpoint.
bool files_are_too_small();

// Calls `prepare`, which creates or writes a file. If that throws for lack of room, this warns with
// `consequence` and returns false.
bool try_for_room(const std::string& consequence, const std::function<void()>& prepare);

// The same for a recording in the temporary folder.
bool has_room_for_recording(const std::string& consequence);

}  // namespace retread
