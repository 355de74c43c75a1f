// `retread explore`.
#pragma once

#include "tools/options.h"

namespace retread {

int run_explore(Arguments arguments);

}  // namespace retread
