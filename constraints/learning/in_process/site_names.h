// Gives the learner's SiteIds to probes and to the callers of wrapped functions.
#pragma once

#include "constraints/in_process/messages.h"
#include "constraints/learning/in_process/sampler.h"
#include "events/base/flat_map.h"
#include "runtime/probes/module.h"

namespace retread {

class SiteNames {
 public:
  SiteNames(std::span<const Briefing::KnownSite> known, SiteTable& sites) : known_(known), sites_(sites) {}

  SiteId of_probe(Probe& probe) {
    if (probe.tag != 0) return Sampler::site_of(probe);
    const SiteId site = add(*module_of(probe), module_of(probe)->base + probe.offset, 0, probe.extent);
    if ((probe.flags & probe_atomic) != 0) sites_[site].traits |= trait_atomic;
    // A call of memcpy is an access too, but that is the business of its other probe.
    if (probe.kind == ProbeKind::call) sites_[site].traits &= ~Traits{trait_shared};
    probe.tag = number_of(site);
    return site;
  }

  // The last byte of the call. Unknown for libc's own, so that constraints do not depend on the build of
  // libc.
  SiteId of_call(Address return_address) {
    if (const SiteId* known = callers_.find(return_address)) return *known;
    const Module* module = module_at(return_address - 1);
    const bool is_named =
        module != nullptr && module->role != Module::Role::libc && module->role != Module::Role::loader;
    return callers_[return_address] =
               is_named ? add(*module, return_address - 1, trait_call, 0) : SiteId::unknown;
  }

  void module_unloaded() { callers_ = {}; }

 private:
  SiteId add(const Module& module, Address pc, Traits traits, std::uint32_t extent) {
    const Site name = module.site_at(pc);
    const auto known = std::ranges::lower_bound(known_, name, {}, &Briefing::KnownSite::site);
    if (known != known_.end() && known->site == name)
      traits |= known->traits & (trait_cutpoint | trait_shared);
    const SiteId site = sites_.add(pc, traits, extent);
    sites_[site].name = name;
    return site;
  }

  std::span<const Briefing::KnownSite> known_;
  SiteTable& sites_;
  FlatMap<SiteId> callers_;
};

}  // namespace retread
