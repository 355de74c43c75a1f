// `retread record`.
#pragma once

#include "tools/options.h"

namespace retread {

int run_record(Arguments arguments);

}  // namespace retread
