#include "constraints/learning/in_process/fact_sender.h"

#include "constraints/in_process/messages.h"
#include "constraints/learning/in_process/batch.h"
#include "runtime/probes/module.h"

namespace retread {
namespace {

Site variable_at(Address address) {
  const Module* module = module_at(address);
  return module == nullptr ? Site() : module->site_at(address);
}

// How long the run would have kept a processor busy without retread, in microseconds. It is reckoned from
// counts, which are the same on every machine and under any load.
std::uint64_t work_of(const SiteTable& sites, Sampler& sampler, std::uint64_t system_calls) {
  constexpr std::uint64_t steps_per_microsecond = 1000;
  // A short run's probes cost too little to matter, whatever share of it they take.
  constexpr std::uint64_t least_work = 200'000;
  std::uint64_t steps = 0;
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    steps += sampler.executions(SiteId{index}, sites[SiteId{index}]);
  }
  return std::max(least_work, steps / steps_per_microsecond + system_calls);
}

}  // namespace

void send_facts(const SiteTable& sites, Sampler& sampler, std::uint64_t system_calls, Mailbox& mailbox) {
  Batch<Fact> batch(mailbox);
  const std::uint64_t work = work_of(sites, sampler, system_calls);
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    const SiteRecord& record = sites[SiteId{index}];
    if (!record.has(trait_shared | trait_cutpoint)) continue;
    const auto executions = static_cast<std::int64_t>(sampler.executions(SiteId{index}, record));
    batch.add({.size = static_cast<std::uint16_t>(record.size),
               .traits = record.traits,
               .value = executions,
               .site = record.name,
               .other = variable_at(record.first_address)});
    batch.add({.kind = Fact::Kind::rate,
               .value = executions * 1'000'000 / static_cast<std::int64_t>(work),
               .site = record.name,
               .other = {}});
    if (!record.has(trait_shared)) continue;
    for (const SiteId other : record.predecessors)
      batch.add({.kind = Fact::Kind::predecessor, .site = record.name, .other = sites[other].name});
    for (const SiteId other : record.sources)
      batch.add({.kind = Fact::Kind::source, .site = record.name, .other = sites[other].name});
  }
  batch.flush();
}

}  // namespace retread
