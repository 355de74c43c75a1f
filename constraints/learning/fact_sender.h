// Sends what a run has taught to the `retread` process.
#pragma once

#include "constraints/learning/sampler.h"
#include "constraints/learning/site_names.h"
#include "constraints/learning/tracer.h"
#include "constraints/rules/region_pair.h"
#include "runtime/base/mailbox.h"

namespace retread {

// Leaves out the sites that have nothing to do with sharing, which are most.
void send_facts(const SiteTable& sites, const SiteNames& names, Sampler& sampler, std::uint64_t system_calls,
                Mailbox& mailbox);
void send_rules(std::span<const RegionPair> rules, const SiteTable& sites, const SiteNames& names,
                Mailbox& mailbox);
void send_trace(std::span<const Tracer::Step> steps, const SiteTable& sites, const SiteNames& names,
                Mailbox& mailbox);

}  // namespace retread
