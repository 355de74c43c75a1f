#include "constraints/learning/fact_sender.h"

#include "constraints/messages.h"

namespace retread {
namespace {

class Batch {
 public:
  explicit Batch(Mailbox& mailbox) : mailbox_(mailbox) {}

  Fact& add(Fact::Kind kind, const Site& site, const Site& other = {}) {
    if (facts_.size() == Message::capacity / sizeof(Fact)) flush();
    return facts_.emplace_back(Fact{.kind = kind, .site = site, .other = other});
  }

  void flush() {
    constexpr std::int64_t patience = 10 * kernel::nanoseconds_per_second;
    mailbox_.post(MessageKind::observer,
                  {pointer_to<const char>(address_of(facts_.data())), facts_.size() * sizeof(Fact)},
                  patience);
    facts_.clear();
  }

 private:
  Mailbox& mailbox_;
  std::vector<Fact> facts_;
};

void add_relations(Batch& batch, const Site& name, const SiteRecord& record, const SiteNames& names) {
  for (const SiteId other : record.predecessors) batch.add(Fact::Kind::predecessor, name, names.name(other));
  for (const SiteId other : record.sources) batch.add(Fact::Kind::source, name, names.name(other));
  for (const Ahead& ahead : record.ahead) {
    Fact& fact = batch.add(Fact::Kind::ahead, name, names.name(ahead.site));
    fact.certain = ahead.certain;
    fact.value = ahead.distance;
  }
}

}  // namespace

void send_facts(const SiteTable& sites, const SiteNames& names, Sampler& sampler, Mailbox& mailbox) {
  Batch batch(mailbox);
  // Several SiteIds may have one name. If one of them is shared, all of them describe that site.
  std::vector<Site> shared;
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    if (sites[SiteId{index}].has(trait_shared)) shared.push_back(names.name(SiteId{index}));
  }
  std::ranges::sort(shared);
  for (std::uint32_t index = 1; index < sites.size(); ++index) {
    const SiteRecord& record = sites[SiteId{index}];
    if (record.has(trait_wrapper)) {
      batch.add(Fact::Kind::site, names.name_as_caller(SiteId{index})).traits = trait_wrapper;
    }
    const Site name = names.name(SiteId{index});
    const bool is_shared = std::ranges::binary_search(shared, name) || names.is_shared_in_plan(name);
    if (!is_shared && !record.has(trait_cutpoint | trait_yieldpoint)) continue;
    Fact& fact = batch.add(Fact::Kind::site, name);
    fact.traits = record.traits & ~Traits{trait_wrapper};
    fact.size = static_cast<std::uint16_t>(record.size);
    fact.value = static_cast<std::int64_t>(sampler.executions(SiteId{index}, record));
    if (is_shared) add_relations(batch, name, record, names);
  }
  batch.flush();
}

}  // namespace retread
