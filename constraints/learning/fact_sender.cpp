#include "constraints/learning/fact_sender.h"

#include "runtime/probes/module.h"

namespace retread {
namespace {

template <typename Item>
class Batch {
 public:
  explicit Batch(Mailbox& mailbox) : mailbox_(mailbox) {}

  Item& add(const Item& item) {
    if (items_.size() == Message::capacity / sizeof(Item)) flush();
    return items_.emplace_back(item);
  }

  void flush() {
    constexpr std::int64_t patience = 10 * kernel::nanoseconds_per_second;
    mailbox_.post(MessageKind::observer,
                  {pointer_to<const char>(address_of(items_.data())), items_.size() * sizeof(Item)},
                  patience);
    items_.clear();
  }

 private:
  Mailbox& mailbox_;
  std::vector<Item> items_;
};

using Call = std::pair<Site, const SiteRecord*>;

Fact fact_about(const Site& site, Fact::Kind kind, const Site& other = {}) {
  return {.kind = kind, .site = site, .other = other};
}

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

void add_relations(Batch<Fact>& batch, const Site& name, const SiteRecord& record,
                   std::span<const Call> namesakes, const SiteNames& names) {
  for (const SiteId other : record.predecessors) {
    batch.add(fact_about(name, Fact::Kind::predecessor, names.name(other)));
  }
  for (const SiteId other : record.sources)
    batch.add(fact_about(name, Fact::Kind::source, names.name(other)));
  for (const Ahead& ahead : record.ahead) {
    Fact& fact = batch.add(fact_about(name, Fact::Kind::ahead, names.name(ahead.site)));
    // A helper's lock may lead to one access for this caller, and to another for the next.
    fact.certain = ahead.certain && std::ranges::all_of(namesakes, [&](const Call& call) {
                     return call.second->events == 0 ||
                            std::ranges::any_of(call.second->ahead, [&](const Ahead& theirs) {
                              return names.name(theirs.site) == fact.other;
                            });
                   });
    fact.value = ahead.distance;
  }
}

}  // namespace

void send_facts(const SiteTable& sites, const SiteNames& names, Sampler& sampler, std::uint64_t system_calls,
                Mailbox& mailbox) {
  Batch<Fact> batch(mailbox);
  // Several SiteIds may have one name. If one of them is shared, all of them describe that site.
  std::vector<Site> shared;
  std::vector<Call> calls;
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    const SiteRecord& record = sites[SiteId{index}];
    if (record.has(trait_shared)) shared.push_back(names.name(SiteId{index}));
    if (record.has(trait_call)) calls.emplace_back(names.name(SiteId{index}), &record);
  }
  std::ranges::sort(shared);
  std::ranges::sort(calls);
  const std::uint64_t work = work_of(sites, sampler, system_calls);
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    const SiteRecord& record = sites[SiteId{index}];
    if (record.has(trait_wrapper)) {
      batch.add(fact_about(names.name_as_caller(SiteId{index}), Fact::Kind::site)).traits = trait_wrapper;
    }
    const Site name = names.name(SiteId{index});
    const bool is_shared = std::ranges::binary_search(shared, name) || names.is_shared_in_plan(name);
    if (!is_shared && !record.has(trait_cutpoint | trait_yieldpoint)) continue;
    std::uint64_t executions = record.has(trait_call) ? 0 : sampler.executions(SiteId{index}, record);
    const auto namesakes = std::ranges::equal_range(calls, name, {}, &Call::first);
    for (const Call& call : namesakes) executions += call.second->events;
    Fact& fact = batch.add(fact_about(name, Fact::Kind::site, variable_at(record.first_address)));
    fact.traits = record.traits & ~Traits{trait_wrapper};
    fact.size = static_cast<std::uint16_t>(record.size);
    fact.value = static_cast<std::int64_t>(executions);
    batch.add(fact_about(name, Fact::Kind::rate)).value =
        static_cast<std::int64_t>(executions * 1'000'000 / work);
    if (is_shared) add_relations(batch, name, record, namesakes, names);
  }
  batch.flush();
}

void send_rules(std::span<const RegionPair> rules, const SiteTable& sites, const SiteNames& names,
                Mailbox& mailbox) {
  Batch<LearnedRule> batch(mailbox);
  for (const RegionPair& rule : rules) {
    LearnedRule& named = batch.add({});
    named.origin = rule.origin;
    for (const std::size_t side : {0U, 1U}) {
      named.from[side] = names.name(rule.from[side]);
      named.to[side] = names.name(rule.to[side]);
      if (rule.origin == ViolationKind::descriptor) named.to[side].offset += sites[rule.to[side]].extent;
    }
  }
  batch.flush();
}

void send_trace(std::span<const Tracer::Step> steps, const SiteTable& sites, const SiteNames& names,
                Mailbox& mailbox) {
  Batch<TraceStep> batch(mailbox);
  for (const Tracer::Step& step : steps) {
    batch.add({.kind = step.kind,
               .size = step.size,
               .thread = step.thread,
               .address = step.address,
               .traits = sites[step.site].traits,
               .call_size = step.call_size,
               .site = names.name(step.site),
               .variable = variable_at(step.address)});
  }
  batch.flush();
}

}  // namespace retread
