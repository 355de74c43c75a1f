// What a recorded command has read from the stdin that `record` was given.
#pragma once

#include <functional>

#include "recorder/recording/recording.h"

namespace retread {

// Passes the pieces on in the order in which they were read. Throws a UserError if one is missing.
void for_each_piece_of_input(const Recording& recording, const std::function<void(std::string_view)>& take);

}  // namespace retread
