// The commands that make, use and maintain constraints files.
#pragma once

#include <string>

#include "constraints/guards/budget.h"
#include "tools/options.h"

namespace retread {

int run_allow(Arguments arguments);
int run_carry(Arguments arguments);
int run_control(Arguments arguments);
int run_explain(Arguments arguments);
int run_learn(Arguments arguments);
int run_merge(Arguments arguments);
int run_protect(Arguments arguments);
int run_report(Arguments arguments);

// For `retread show`.
void show_constraints(const std::string& path, Overhead overhead = {});
void add_overhead_option(Options& options, Overhead& overhead);

}  // namespace retread
