// Ports for test servers.
#pragma once

#include <string>

#include "common/files.h"

namespace retread::test {

// One that was free a moment ago.
std::string free_port();
// Not open if nothing listens there.
File connect_to(const std::string& port);
// Returns false if nothing has come to listen there by the timeout.
bool wait_for_port(const std::string& port);

}  // namespace retread::test
