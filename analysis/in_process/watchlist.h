// Shadow memory for detectors that keep kilobytes about one variable.
//
// Each instruction may bring only so many variables onto the list at a time. That leaves room for every
// global and for the fields of many objects, but not for all the bytes of a compressor's buffers. Its
// inner loops are followed only for their first rounds after each release.
#pragma once

#include "analysis/in_process/trace.h"
#include "events/shadow.h"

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

  // Null if the instruction has used up its share.
  Variable* find_or_add(const ThreadState& thread, const Access& access) {
    constexpr std::size_t most_variables = 256;
    constexpr std::size_t most_runs = 1024;
    Share& share = share_of(access.site);
    if (std::exchange(share.epoch, thread.epoch) != thread.epoch) share.runs = 0;
    if (++share.runs > most_runs) return nullptr;
    if (Variable* known = find(access.address)) return known;
    if (share.variables == most_variables) return nullptr;
    ++share.variables;
    std::unique_ptr<Entry>& first = shadow_[access.address];
    first = std::make_unique<Entry>(access.address, access.site, std::move(first));
    return &first->variable;
  }

  void forget(Address start, std::size_t size) {
    shadow_.for_each(start, size, [this](Address /*cell*/, const std::unique_ptr<Entry>& first) {
      for (const Entry* entry = first.get(); entry != nullptr; entry = entry->next.get())
        --share_of(entry->site).variables;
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

  struct Share {
    std::size_t variables = 0;
    Epoch epoch = 0;
    std::size_t runs = 0;  // in that epoch
  };

  Share& share_of(SiteId site) { return shares_[key_of(site)]; }

  Shadow<std::unique_ptr<Entry>> shadow_;
  FlatMap<Share> shares_;
};

}  // namespace retread::analysis
