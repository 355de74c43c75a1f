// `retread analyze`.
#pragma once

#include "tools/options.h"

namespace retread {

int run_analyze(Arguments arguments);

}  // namespace retread
