// Sends what a run has taught about its sites to the `retread` process.
#pragma once

#include "constraints/learning/in_process/sampler.h"
#include "runtime/base/mailbox.h"

namespace retread {

// Leaves out the sites that have nothing to do with sharing, which are most.
void send_facts(const SiteTable& sites, Sampler& sampler, std::uint64_t system_calls, Mailbox& mailbox);

}  // namespace retread
