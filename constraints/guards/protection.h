// The guards that one run is under: it sets them up, keeps their budget, and hears what they have done.
#pragma once

#include "constraints/guards/layout.h"
#include "constraints/log/log_entry.h"
#include "explorer/campaign/run_server.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

struct ProtectionSettings {
  std::chrono::milliseconds stall_limit = Constraints().stall_limit;
  Overhead overhead{Overhead::unlimited};
  Enforcement enforcement = Enforcement::stall;
  bool sends_stacks = false;
  std::uint64_t trial_seed = 0;
  std::vector<SparseSite> other_probes{};
  std::int64_t observes_until = 0;
};

class Protection {
 public:
  // Sets up `session`, which outlives it.
  Protection(SharedSession& session, std::vector<PlacedGuard> guards, const ProtectionSettings& settings);
  Protection(const Protection&) = delete;
  Protection& operator=(const Protection&) = delete;

  [[nodiscard]] std::span<const PlacedGuard> guards() const { return guards_; }

  // Takes a message of the enforcer's. Nothing if it cannot have sent that: the mailbox lies in the program's
  // memory, where a stray write can reach it.
  std::optional<Violation> hear(const Message& message);
  // What has happened since the last call, of the kinds that have been heard of.
  std::vector<Violation> harvest();
  // `work` is how long the program has worked since the last call. Returns a notice for each guard that has
  // to go.
  std::vector<Violation> keep_budget(std::chrono::nanoseconds work);
  [[nodiscard]] std::chrono::nanoseconds time_lost() const;
  // For a trial, by the index of the guard.
  [[nodiscard]] std::map<std::size_t, std::uint32_t> intrusions() const;

  // Its sites, for the log.
  [[nodiscard]] LogEntry describe(const Violation& violation,
                                  const std::function<LoggedPlace(const Site&)>& place_of) const;

  // Switches guards on and off as the file now says. Returns whether that has taken a new plan, which running
  // processes have yet to be refitted with. `prepare` is called first then, with the new sites in the
  // session. If it throws, nothing has changed.
  bool reload(const Constraints& constraints, const std::function<void()>& prepare);
  // See PlannedGuard.
  [[nodiscard]] std::int64_t last_observed(std::size_t guard) const;
  // As of the last harvest.
  [[nodiscard]] std::uint64_t count_at(std::size_t guard, Outcome outcome) const;

  [[nodiscard]] Enforcement enforcement() const { return enforcement_; }
  void set_enforcement(Enforcement enforcement);

 private:
  struct Spent {
    std::int64_t on_probes = 0;
    std::int64_t on_stalls = 0;
  };
  // The first time, and what has been passed on since.
  using Heard = std::map<std::pair<RegionId, Outcome>, Violation>;

  std::pair<Plan, Extent> map_plan(const Layout& layout);
  void set_limits();

  SharedSession& session_;
  Overhead overhead_;
  std::vector<PlacedGuard> guards_;
  Layout layout_{guards_};
  Plan plan_{0, {}};
  std::vector<PlanHeader*> headers_;  // of all plans so far, since a process may have kept an old one
  std::chrono::nanoseconds stall_limit_;
  Enforcement enforcement_;
  Budget budget_;
  std::vector<Spent> spent_{layout_.planned().size()};  // by planned guard
  Heard heard_;
};

// Puts the explorer's runs under the guards, with no budget.
explorer::Preparation enforcing(std::vector<PlacedGuard> guards, std::chrono::milliseconds stall_limit);

// An entry for the interleaving, with no threads and no outcome.
LogEntry entry_for(const Guard& guard, const Window& window, const Constraints& constraints);

}  // namespace retread
