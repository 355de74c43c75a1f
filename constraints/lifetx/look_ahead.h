// Learns what a LifeTx will do after each of its sites.
//
// That depends on which sites are shared and where the cutpoints are, and both are known only at the end of
// the run. So each site's first executions are kept in a trace, which is read when the run ends.
#pragma once

#include <span>
#include <vector>

#include "constraints/learning/site_table.h"

namespace retread {

class LookAhead {
 public:
  enum class Kind : std::uint8_t { read, write, call, loop, boundary };

  // Other locations are foreseen only this far, or a claim on them would keep other threads out during a long
  // computation.
  static constexpr Time reach = 2000;

  struct Step {
    Kind kind = Kind::boundary;
    SiteId site = SiteId::unknown;
    std::uint32_t depth = 0;  // of calls
    Address address = 0;
    Time time = 0;
  };

  void add(ThreadId thread, const Step& step, SiteTable& sites);
  void end_lifetx(ThreadId thread);
  // A module's variables keep their distances from run to run, however far apart they are.
  void add_static_data(Address begin, Address end) { static_data_.push_back({begin, end}); }

  // Sets trait_continues, trait_yieldpoint and SiteRecord::ahead.
  void conclude(SiteTable& sites) const;

 private:
  struct Trace {
    std::vector<Step> steps;
    SiteId last_shared = SiteId::unknown;  // in the open LifeTx
    bool last_shared_kept = false;
  };
  struct Range {
    Address begin;
    Address end;
  };

  Trace& trace_of(ThreadId thread);
  [[nodiscard]] bool move_together(Address one, Address other) const;
  [[nodiscard]] std::vector<Ahead> ahead_of(std::span<const Step> accesses) const;
  void study(std::span<const Step> lifetx, SiteTable& sites, std::vector<bool>& studied) const;

  std::vector<Trace> traces_;
  std::size_t kept_ = 0;
  std::vector<Range> static_data_;
};

}  // namespace retread
