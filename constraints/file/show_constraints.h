// Prints a constraints file for people to read.
#pragma once

#include <string>

#include "constraints/guards/budget.h"

namespace retread {

void show_constraints(const std::string& path, Overhead overhead);

}  // namespace retread
