// Sends what a run has taught to the `retread` process.
#pragma once

#include "constraints/learning/sampler.h"
#include "constraints/learning/site_names.h"
#include "runtime/base/mailbox.h"

namespace retread {

// Leaves out the sites that have nothing to do with sharing, which are most.
void send_facts(const SiteTable& sites, const SiteNames& names, Sampler& sampler, Mailbox& mailbox);

}  // namespace retread
