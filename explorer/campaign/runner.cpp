#include "explorer/campaign/runner.h"

#include <fcntl.h>
#include <xxhash.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recorded_run.h"
#include "supervisor/launch/shared_session.h"
#include "supervisor/symbols/stack.h"

namespace retread::explorer {
namespace {

constexpr int idle_milliseconds = 100;

std::uint64_t hash_of_contents(const File& file) {
  const MappedFile contents(path_of(file));
  return XXH3_64bits(contents.bytes().data(), contents.bytes().size());
}

// A server that has been asked to stop may say so with any status, but it must not crash.
bool has_ended_well(const Ending& ending, bool asked_to_stop) {
  return asked_to_stop ? ending.signal == 0 || ending.signal == SIGTERM || ending.signal == SIGKILL
                       : ending.exit_status() == 0;
}

}  // namespace

Runner::Runner(Program program, const RepeatableInput& input, RunSettings settings)
    : program_(std::move(program)), input_(input), settings_(std::move(settings)) {
  catch_interruptions();
}

const Contract::Call* Runner::unsafe_call_at(SiteKey site) const {
  const auto found = std::ranges::find(unsafe_calls_, site, &Contract::Call::site);
  return found == unsafe_calls_.end() ? nullptr : &*found;
}

std::vector<SparseSite> Runner::sparse_sites(const std::set<SiteKey>& shared_sites) {
  // The language's own libraries order their accesses with locks and atomics that no source shows.
  std::map<std::uint32_t, std::string> paths;
  for (const auto& [digest, module] : modules_) {
    if (!source::is_language_runtime(module.path.data())) paths[digest] = module.path.data();
  }
  std::vector<SparseSite> sites;
  const auto add = [&](SiteKey site, SparseSite::Use use) {
    if (paths.contains(digest_of(site)))
      sites.push_back({{modules_.at(digest_of(site)).build_id, offset_of(site)}, use});
  };
  for (const SiteKey site : shared_sites) add(site, SparseSite::Use::access);
  unsafe_calls_ = settings_.contract.calls_in(paths);
  for (const Contract::Call& call : unsafe_calls_) add(call.site, SparseSite::Use::mark);
  return sites;
}

void Runner::write_plan(const Script& script, const std::set<SiteKey>& shared_sites) {
  Plan& plan = server_->plan();
  plan.chooser = script.chooser;
  plan.grain = script.grain;
  plan.logs_events = script.logs_events;
  plan.traces_paths = script.traces_effects;
  plan.expects_outside_events = expects_outside_events_;
  plan.usual_length = usual_length_.value_or(0);
  plan.shared_sites.assign(std::vector(shared_sites.begin(), shared_sites.end()));
  plan.deviations.assign(script.deviations);
  plan.turns.assign(script.turns);
  plan.guide.assign(script.guide);
  plan.selected_sites.assign(script.selected_sites);
  plan.weights.assign(script.weights);
  plan.traps.assign(script.traps);
  plan.unsafe_calls.assign(std::vector<UnsafeCall>(unsafe_calls_.begin(), unsafe_calls_.end()));
}

Verdict Runner::supervise(Run& run, Client* client, const RunLimits& limits) {
  constexpr int most_extensions = 9;
  int extensions = limits.extensible ? most_extensions : 0;
  Clock::time_point last_look = Clock::now();
  Clock::duration left = limits.hang;
  Clock::duration since_novelty{};
  std::uint64_t novelties = 0;
  for (bool over = false;;) {
    over = over || server_->await(run, std::chrono::milliseconds(client != nullptr ? 2 : idle_milliseconds));
    throw_if_interrupted();
    if (over && (client == nullptr || client->await_end(idle_milliseconds))) return Verdict::passed;
    if (!over && client != nullptr && !client->advance(run)) {
      warn_once("the server does not stop on SIGTERM, so it is killed after each run");
      return Verdict::passed;
    }
    if (limits.should_end()) return Verdict::cut_short;
    // A long gap between two looks means that retread itself was suspended.
    const Clock::duration gap = std::min<Clock::duration>(Clock::now() - last_look, std::chrono::seconds(1));
    last_look = Clock::now();
    const bool is_novel = std::exchange(novelties, server_->log().novelties) != novelties;
    since_novelty = is_novel ? Clock::duration{} : since_novelty + gap;
    left -= gap;
    if (left.count() > 0 || (client != nullptr && client->has_stopped_server())) continue;
    if (over) return Verdict::passed;
    if (extensions-- == 0 || since_novelty > limits.hang / 2) return Verdict::hang;
    left = limits.hang;
  }
}

void Runner::note_messages(Run& run) {
  for (const Message& message : run.messages) {
    if (const std::optional<ModuleNotice> module = module_notice_in(message))
      modules_[digest_of(module->build_id)] = *module;
    if (message.kind == MessageKind::warning) warn_once(message.text());
    if (message.kind == MessageKind::deadlock) run.verdict = Verdict::deadlock;
  }
}

Run Runner::run(const Script& script, const std::set<SiteKey>& shared_sites, const RunLimits& limits) {
  throw_if_interrupted();
  if (!server_ || server_->is_serial() == script.parallel) {
    server_.reset();
    server_.emplace(program_, script.parallel ? std::optional(sparse_sites(shared_sites)) : std::nullopt,
                    settings_.prepare, settings_.checks_lifetimes);
  }
  write_plan(script, script.shared_sites ? *script.shared_sites : shared_sites);
  Run run;
  run.manifest = describe_start(program_, !script.parallel, {});
  run.manifest.one_output_stream = false;
  if (!settings_.working_folder.empty()) run.manifest.working_folder = settings_.working_folder;
  const File input = input_.open();
  const bool keeps_output = !settings_.check.empty() || script.traces_effects;
  const File output = keeps_output ? memory_file("retread-output") : open_file("/dev/null", O_WRONLY);
  std::optional<Client> client;
  if (!settings_.client.empty()) client.emplace(settings_.client, program_.environment);

  try {
    server_->begin(run, input, output);
    run.verdict = supervise(run, client ? &*client : nullptr, limits);
    const bool is_reusable = server_->finish(run);
    // Another order of the threads puts their sleeps a little later.
    if (!usual_length_) usual_length_ = server_->log().length + server_->log().length / 16;
    if (!is_reusable) server_.reset();
  } catch (...) {
    server_.reset();
    throw;
  }

  note_messages(run);
  expects_outside_events_ |= run.trace.had_outside_events;
  if (script.traces_effects)
    run.trace.output_hash = mix(hash_of_contents(output), hash_of_contents(run.errors));
  const bool asked_to_stop = client && client->has_stopped_server();
  if (run.verdict == Verdict::passed && !has_ended_well(run.ending, asked_to_stop))
    run.verdict = Verdict::bad_ending;
  if (client && !client->has_started() && (run.verdict == Verdict::passed || run.verdict == Verdict::hang)) {
    warn_once("the client never started, because the program did not wait for one");
  }
  if (client) client->judge(run);
  if (run.verdict == Verdict::passed && !settings_.check.empty()) check(run, output, limits);
  if (run.verdict == Verdict::passed && !run.misuse.empty()) run.verdict = Verdict::misuse;
  return run;
}

void Runner::check(Run& run, const File& output, const RunLimits& limits) const {
  ShellCommand command("check", settings_.check, program_.environment, open_file(path_of(output), O_RDONLY));
  std::optional<bool> passed;
  while (!passed && interruption() == 0 && !limits.should_end())
    passed = command.has_passed(idle_milliseconds);
  throw_if_interrupted();
  if (passed == true) return;
  run.verdict = passed ? Verdict::failed_check : Verdict::cut_short;
  run.errors = command.take_output();
}

}  // namespace retread::explorer
