// Shadow memory for detectors that keep kilobytes about one variable.
//
// Each instruction may bring only so many variables onto the list at a time. That leaves room for every
// global and for the fields of many objects, but not for all the bytes of a compressor's buffers.
#pragma once

#include "analysis/shadow.h"
#include "analysis/trace.h"

namespace retread::analysis {

template <typename Variable>
class Watchlist {
 public:
  Variable* find(Address address) {
    const std::unique_ptr<Entry>* first = shadow_.find(address);
    for (Entry* entry = first != nullptr ? first->get() : nullptr; entry != nullptr;
         entry = entry->next.get()) {
      if (entry->address == address) return &entry->variable;
    }
    return nullptr;
  }

  // Null if the variable is new and the site has used up its share.
  Variable* find_or_add(Address address, SiteId site) {
    constexpr std::size_t most_for_one_site = 256;
    if (Variable* known = find(address)) return known;
    if (share_of(site) == most_for_one_site) return nullptr;
    ++share_of(site);
    std::unique_ptr<Entry>& first = shadow_[address];
    first = std::make_unique<Entry>(address, site, std::move(first));
    return &first->variable;
  }

  void forget(Address start, std::size_t size) {
    shadow_.for_each(start, size, [this](Address /*cell*/, const std::unique_ptr<Entry>& first) {
      for (const Entry* entry = first.get(); entry != nullptr; entry = entry->next.get())
        --share_of(entry->site);
    });
    shadow_.forget(start, size);
  }

 private:
  struct Entry {
    Entry(Address at, SiteId by, std::unique_ptr<Entry> rest)
        : address(at), site(by), next(std::move(rest)) {}

    Address address;
    SiteId site;
    std::unique_ptr<Entry> next;  // in the same cell
    Variable variable{};
  };

  std::size_t& share_of(SiteId site) { return shares_[key_of(site)]; }

  Shadow<std::unique_ptr<Entry>> shadow_;
  FlatMap<std::size_t> shares_;
};

}  // namespace retread::analysis
