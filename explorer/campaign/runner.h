// Runs the program under one script, and judges the run.
#pragma once

#include "explorer/campaign/client.h"
#include "explorer/campaign/contract.h"
#include "explorer/campaign/run_server.h"
#include "recorder/repeatable_input.h"

namespace retread::explorer {

using Clock = std::chrono::steady_clock;

struct RunSettings {
  std::string check{};  // shell commands, or empty
  std::string client{};
  Contract contract{};
  std::string working_folder{};  // of the program, if not retread's
  Preparation prepare{};
  bool checks_lifetimes = true;
};

struct RunLimits {
  std::chrono::milliseconds hang;  // a run that takes longer has failed
  // Whether it gets that long again, a few times, if it is still doing new things.
  bool extensible = false;
  // Cuts the run short.
  std::function<bool()> should_end = [] { return false; };
};

// The files that the runs have loaded, by digest.
using Modules = std::map<std::uint32_t, ModuleNotice>;

class Runner {
 public:
  // `input` outlives it.
  Runner(Program program, const RepeatableInput& input, RunSettings settings = {});

  // Throws Interrupted on Ctrl-C.
  Run run(const Script& script, const std::set<SiteKey>& shared_sites, const RunLimits& limits);

  [[nodiscard]] const Program& program() const { return program_; }
  [[nodiscard]] const Modules& modules() const { return modules_; }
  // Null for a site that is no call of one of the contract's functions.
  [[nodiscard]] const Contract::Call* unsafe_call_at(SiteKey site) const;

 private:
  std::vector<SparseSite> sparse_sites(const std::set<SiteKey>& shared_sites);
  void write_plan(const Script& script, const std::set<SiteKey>& shared_sites);
  // Verdict::passed if the program has ended by itself.
  Verdict supervise(Run& run, Client* client, const RunLimits& limits);
  void note_messages(Run& run);
  void check(Run& run, const File& output, const RunLimits& limits) const;

  Program program_;
  const RepeatableInput& input_;
  RunSettings settings_;
  std::optional<RunServer> server_;
  Modules modules_;
  std::vector<Contract::Call> unsafe_calls_;
  std::optional<std::int64_t> usual_length_;
  bool expects_outside_events_ = !settings_.client.empty();
};

}  // namespace retread::explorer
