// What `retread doctor` tries. It takes something of every folder.
#pragma once

namespace retread {

// Prints each result, and returns whether programs can be recorded and protected here.
bool check_host();

}  // namespace retread
