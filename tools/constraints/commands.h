// `retread learn`, `retread protect`, and `retread show` for a constraints file.
#pragma once

#include <string>

#include "tools/options.h"

namespace retread {

int run_learn(Arguments arguments);
int run_protect(Arguments arguments);
void show_constraints(const std::string& path);

}  // namespace retread
