// Translates between the learner's SiteIds and the sites of a constraints file.
//
// Whether a function is a lock wrapper may show only later in the run. So each call stack that reaches a
// wrapped function gets a SiteId of its own, and is named at the end after its innermost call that is not
// inside a wrapper.
#pragma once

#include <optional>
#include <vector>

#include "constraints/learning/lock_wrappers.h"
#include "runtime/base/flat_map.h"
#include "runtime/probes/probe.h"

namespace retread {

class SiteNames {
 public:
  SiteNames(const Plan& plan, SiteTable& sites) : plan_(plan), sites_(sites) {}

  // Gives the probe a site on first use.
  SiteId of_probe(Probe& probe);
  // SiteId::unknown for a call that libc makes.
  SiteId of_call(const Caller& caller, const CallStack& stack);

  // Whether the call's site is `site`, or may be once all wrappers are known.
  [[nodiscard]] bool may_be_named(SiteId call, const Site& site) const;
  [[nodiscard]] Site name(SiteId site) const;
  // The name that a call instruction has as a caller: its last byte, which is one before the return address.
  [[nodiscard]] Site name_as_caller(SiteId call) const;
  [[nodiscard]] bool is_shared_in_plan(const Site& site) const {
    return plan_.has(plan_.find(site), trait_shared);
  }

 private:
  struct Name {
    Site site;
    std::vector<SiteId> calls;  // innermost first; empty for a probe
  };

  SiteId add(const Site& site, Address pc, Traits traits, std::uint32_t extent);

  const Plan& plan_;
  SiteTable& sites_;
  std::vector<Name> names_ = std::vector<Name>(1);
  FlatMap<SiteId> by_stack_;
};

}  // namespace retread
