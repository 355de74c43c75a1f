// Ports for test servers.
#pragma once

#include <string>

namespace retread::test {

// One that was free a moment ago.
std::string free_port();
// Returns false if nothing has come to listen there by the timeout.
bool wait_for_port(const std::string& port);

}  // namespace retread::test
