#include "constraints/guards/counters.h"

#include <fmt/core.h>

#include "constraints/file/json_format.h"

namespace retread {

void Counters::add(const Violation& violation) {
  if (violation.kind == ViolationKind::too_hot || violation.kind == ViolationKind::too_slow) return;
  Sum& sum = violations[{violation.kind, violation.outcome}];
  sum.count += violation.count;
  sum.nanoseconds += violation.nanoseconds;
}

std::uint64_t Counters::count(Outcome outcome) const {
  std::uint64_t total = 0;
  for (const auto& [key, sum] : violations)
    total += key.second == outcome && key.first != ViolationKind::protection_off &&
                     key.first != ViolationKind::checkpoint_failed
                 ? sum.count
                 : 0;
  return total;
}

std::string Counters::to_prometheus(const std::string& constraints_file, const Protection& protection,
                                    const Census& census) const {
  std::string text;
  std::string family;
  const auto begin = [&](std::string_view name, std::string_view help) {
    family = fmt::format("retread_{}", name);
    text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", family, help,
                        name.ends_with("_total") ? "counter" : "gauge");
  };
  // Prometheus quotes a printable label as JSON does.
  const auto sample = [&](const std::string& labels, auto value) {
    text += fmt::format("{}{{constraints={}{}}} {}\n", family, json_string(constraints_file), labels, value);
  };
  const auto sum_of = [this](ViolationKind kind, Outcome outcome) {
    const auto found = violations.find({kind, outcome});
    return found == violations.end() ? Sum() : found->second;
  };
  // A series that is there from the start shows its first increase too.
  const auto each_violation = [&](auto value_of) {
    using enum ViolationKind;
    for (const ViolationKind kind : {lifetx, predecessor, premature, hot_fix, lock_order, descriptor}) {
      for (const Outcome outcome :
           {Outcome::stalled, Outcome::unresolved, Outcome::observed, Outcome::rolled_back}) {
        sample(fmt::format(R"(,kind="{}",outcome="{}")", name_of(kind), name_of(outcome)),
               value_of(sum_of(kind, outcome)));
      }
    }
  };

  begin("violations_total", "Interleavings that the constraints forbid.");
  each_violation([](const Sum& sum) { return sum.count; });
  begin("stall_seconds_total", "Time for which threads were held.");
  each_violation([](const Sum& sum) { return static_cast<double>(sum.nanoseconds) / 1e9; });
  begin("sites", "Shared sites, by whether the budget has room for them.");
  sample(R"(,state="protected")", census.protected_sites);
  sample(R"(,state="dropped")", census.unprotected_sites);
  begin("sites_switched_off_total", "Sites that ran or stalled too often.");
  sample("", census.switched_off_sites);
  begin("rules", "Hot-fixes and learned rules in force.");
  sample("", std::ranges::count_if(protection.guards(), [](const PlacedGuard& one) {
           return one.fate == Fate::in_force && one.guard.origin >= ViolationKind::hot_fix;
         }));
  begin("guards", "Guards, by what has become of them.");
  for (const auto& [state, count] : {std::pair("proven", census.proven),
                                     {"presumed", census.presumed},
                                     {"tested", census.tested},
                                     {"allowed", census.allowed},
                                     {"dropped-at-start", census.foreseen},
                                     {"dropped-for-probes", census.too_hot},
                                     {"dropped-for-stalls", census.too_slow}}) {
    sample(fmt::format(R"(,state="{}")", state), count);
  }
  begin("windows", "Windows that need a guard, by whether they have one.");
  sample(R"(,state="guarded")", census.guarded_windows);
  sample(R"(,state="unguarded")", census.wanted_windows - census.guarded_windows);
  begin("lost_seconds_total", "Time that threads have spent on guards, as the budget reckons it.");
  sample("", std::chrono::duration<double>(protection.time_lost()).count());
  begin("protection", "1 for the mode that is in force.");
  for (std::size_t mode = 0; mode < enforcement_names.size(); ++mode) {
    sample(fmt::format(R"(,mode="{}")", enforcement_names.at(mode)),
           mode == static_cast<std::size_t>(protection.enforcement()) ? 1 : 0);
  }
  begin("protection_failures_total", "Processes that gave up protection for lack of room.");
  sample("", sum_of(ViolationKind::protection_off, Outcome::observed).count);
  begin("rollback_possible", "1 if a failure could be rolled back now.");
  sample("", can_roll_back ? 1 : 0);
  begin("rollbacks_total", "Crashes, deadlocks and requests under rollback.");
  for (const Outcome outcome : {Outcome::rolled_back, Outcome::unresolved}) {
    sample(fmt::format(R"(,outcome="{}")", name_of(outcome)),
           sum_of(ViolationKind::crash, outcome).count + sum_of(ViolationKind::deadlock, outcome).count +
               sum_of(ViolationKind::requested, outcome).count);
  }
  begin("rollback_seconds_total", "Time for which the program stood still for rollbacks.");
  sample("", std::chrono::duration<double>(frozen).count());
  begin("checkpoints_total", "Checkpoints.");
  sample(R"(,result="taken")", checkpoints);
  sample(R"(,result="failed")", failed_checkpoints);
  begin("checkpoint_pause_seconds_total", "Time for which the program stood still for checkpoints.");
  sample("", std::chrono::duration<double>(paused).count());
  begin("healed_total", "Failures against which a guard has been added.");
  sample("", healed);
  begin("reloads_total", "Requests to read the constraints file again.");
  sample(R"(,result="done")", reloads);
  sample(R"(,result="refused")", failed_reloads);
  begin("lost_messages_total", "Reports that the program made faster than they could be read.");
  sample("", lost_messages);
  begin("metrics_version", "The version of this set of metrics.");
  sample("", 1);
  return text;
}

}  // namespace retread
