// `retread doctor`.
#pragma once

#include "tools/options.h"

namespace retread {

int run_doctor(Arguments arguments);

}  // namespace retread
