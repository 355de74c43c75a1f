#include "constraints/learning/site_names.h"

#include "constraints/caller_site.h"
#include "constraints/learning/sampler.h"

namespace retread {

SiteId SiteNames::add(const Site& site, Address pc, Traits traits, std::uint32_t extent) {
  names_.push_back({site, {}});
  traits |= plan_[plan_.find(site)].traits & (trait_cutpoint | trait_shared);
  return sites_.add(pc, traits, extent);
}

SiteId SiteNames::of_probe(Probe& probe) {
  if (probe.tag != 0) return Sampler::site_of(probe);
  const Module* module = module_of(probe);
  const SiteId site = add({module->build_id, probe.offset}, module->base + probe.offset, 0, probe.extent);
  if ((probe.flags & probe_atomic) != 0) sites_[site].traits |= trait_atomic;
  if (probe.kind == ProbeKind::call) {
    // A call of memcpy is an access too, but that is the business of its other probe.
    sites_[site].traits &= ~Traits{trait_shared};
    sites_[site].traits |= plan_[plan_.find(name_as_caller(site))].traits & trait_wrapper;
  }
  probe.tag = number_of(site);
  return site;
}

SiteId SiteNames::of_call(const Caller& caller, const CallStack& stack) {
  const bool stack_fits =
      !stack.empty() && sites_[stack.back().site].pc + sites_[stack.back().site].extent == caller.pc;
  const auto calls = std::span(stack).last(stack_fits ? std::min(stack.size(), deepest_wrapping + 1) : 0);
  std::uint64_t hash = caller.pc;
  for (const Segment& call : calls)
    hash = (std::rotl(hash, 23) ^ number_of(call.site)) * 0x9e37'79b9'7f4a'7c15;
  hash |= std::uint64_t{1} << 63U;
  if (const SiteId* known = by_stack_.find(hash)) return *known;

  const std::optional<Site> site = site_of_caller(caller.pc);
  if (!site) return by_stack_[hash] = SiteId::unknown;
  const SiteId added = add(*site, caller.pc - 1, trait_call, 0);
  for (std::size_t index = calls.size(); index-- > 0;) names_.back().calls.push_back(calls[index].site);
  return by_stack_[hash] = added;
}

bool SiteNames::may_be_named(SiteId call, const Site& site) const {
  return name(call) == site || std::ranges::any_of(names_[number_of(call)].calls, [&](SiteId outer) {
           return name_as_caller(outer) == site;
         });
}

Site SiteNames::name(SiteId site) const {
  const Name& name = names_[number_of(site)];
  if (name.calls.empty()) return name.site;
  const auto owner = std::find_if(name.calls.begin(), name.calls.end() - 1,
                                  [&](SiteId call) { return !sites_[call].has(trait_wrapper); });
  return name_as_caller(*owner);
}

Site SiteNames::name_as_caller(SiteId call) const {
  const Site& start = names_[number_of(call)].site;
  return {start.module, start.offset + sites_[call].extent - 1};
}

}  // namespace retread
