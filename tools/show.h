// `retread show`.
#pragma once

#include "tools/options.h"

namespace retread {

int run_show(Arguments arguments);

}  // namespace retread
