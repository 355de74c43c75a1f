// What one run has shown about each site so far.
#pragma once

#include <algorithm>
#include <vector>

#include "constraints/in_process/traits.h"
#include "events/event.h"

namespace retread {

struct SiteRecord {
  Site name;
  Address pc = 0;
  std::uint32_t extent = 0;  // of a loop's body
  Traits traits = 0;
  std::uint32_t size = 0;  // of its widest access
  Address first_address = 0;
  std::uint64_t events = 0;  // that the learner has been told of
  std::uint64_t lines = 0;   // a Bloom filter of the cache lines that it touched
  std::vector<SiteId> predecessors;
  // The accesses whose presence spared it trait_first or trait_leads.
  std::vector<SiteId> sources;

  [[nodiscard]] bool has(Traits any) const { return (traits & any) != 0; }
};

class SiteTable {
 public:
  SiteId add(Address pc, Traits traits = 0, std::uint32_t extent = 0) {
    SiteRecord& record = records_.emplace_back();
    record.pc = pc;
    record.traits = traits;
    record.extent = extent;
    return static_cast<SiteId>(records_.size() - 1);
  }
  SiteRecord& operator[](SiteId site) { return records_[number_of(site)]; }
  const SiteRecord& operator[](SiteId site) const { return records_[number_of(site)]; }
  // SiteId::unknown included.
  [[nodiscard]] std::size_t size() const { return records_.size(); }

 private:
  std::vector<SiteRecord> records_ = std::vector<SiteRecord>(1);
};

template <typename T>
void add_once(std::vector<T>& set, const T& value) {
  if (std::ranges::find(set, value) == set.end()) set.push_back(value);
}

}  // namespace retread
