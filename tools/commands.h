// The commands. Each has a file of its own, which parses the options and calls the feature's folder.
#pragma once

#include "tools/options.h"

namespace retread {

int run_allow(Arguments arguments);
int run_analyze(Arguments arguments);
int run_carry(Arguments arguments);
int run_control(Arguments arguments);
int run_doctor(Arguments arguments);
int run_explain(Arguments arguments);
int run_explore(Arguments arguments);
int run_learn(Arguments arguments);
int run_merge(Arguments arguments);
int run_pack(Arguments arguments);
int run_protect(Arguments arguments);
int run_heal(Arguments arguments);
int run_record(Arguments arguments);
int run_replay(Arguments arguments);
int run_report(Arguments arguments);
int run_show(Arguments arguments);

}  // namespace retread
