#include "constraints/learning/lesson.h"

#include <cstring>
#include <filesystem>

#include "common/messages.h"
#include "constraints/guards/layout.h"
#include "recorder/recording/module_identity.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/replay.h"

namespace retread {
namespace {

std::string describe_gain(const Totals& old, const Totals& now, bool has_new_windows) {
  if (now == old)
    return has_new_windows ? "no new sites, dependences or cutpoints, but new windows"
                           : "no new sites, dependences or cutpoints";
  return fmt::format("+{}, +{}, +{}", counted(now.shared_sites - old.shared_sites, "site"),
                     counted(now.dependences - old.dependences, "dependence"),
                     counted(now.cutpoints - old.cutpoints, "cutpoint"));
}

}  // namespace

std::string Course::study(const Recording& recording, bool passed,
                          std::optional<std::chrono::seconds> search_time) {
  const Program program = program_of(recording.manifest());
  std::ignore = BuildCheck(file_, known_).check(program);
  std::string gain;
  const auto attempt = [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    replay_part(*session).discard_output = true;
    replay_part(*session).has_epilogue = !passed;
    session->relay.is_wanted = replays_in_lockstep(recording.manifest());
    Lesson lesson(*this, session);
    ReplaySettings settings;
    std::string misuse;
    session->checks_lifetimes = passed && !ignores_lifetimes;
    settings.on_message = [&](const Message& message) {
      if (message.kind == MessageKind::misuse) misuse = message.text();
      lesson.note(message);
    };
    const int status = replay_once(recording, schedule, session, settings);
    gain = lesson.finish(program, passed && misuse.empty());
    if (!misuse.empty())
      gain =
          fmt::format("it has a {}, so nothing in it counts as tested; 'retread analyze' says where", misuse);
    return status;
  };
  SearchSettings search;
  search.time_limit = search_time;
  replay(recording, attempt, search);
  return gain;
}

void Course::study_failure(const Recording& recording, const Schedule& schedule) {
  SharedSession session(Activity::replay);
  replay_part(*session).discard_output = replay_part(*session).has_epilogue = true;
  Lesson lesson(*this, session);
  replay_as_far_as_it_goes(recording, schedule, session,
                           {[&lesson](const Message& message) { lesson.note(message); }, {}});
  lesson.finish(program_of(recording.manifest()), false);
}

Constraints Course::described(const Guards& guards) {
  Constraints result;
  for (const auto& [guard, facts] : guards) result.add(guard, facts);
  for (auto& [site, facts] : result.sites) {
    const SiteFacts& seen = seen_.facts_of(site);
    facts.traits =
        seen.traits & (trait_reads | trait_writes | trait_call | trait_lock | trait_atomic | trait_frees);
    facts.rate = seen.rate;
    facts.data = seen.data;
  }
  for (const BuildId& module : result.modules_named())
    result.modules[module] = (seen_.modules.contains(module) ? seen_ : known_).modules.at(module);
  annotate(result);
  return result;
}

Constraints Course::learned(const Guards& guards) {
  Constraints result = passed_;
  annotate(result);
  result.merge(described(guards));
  return result;
}

std::string Course::reason_for_no_sites() const {
  if (passed_.totals().shared_sites != 0) return {};
  if (has_threads_)
    return "its threads have shared no memory, beyond what creating and joining them puts in order";
  return has_processes_ ? "it has run as separate processes of one thread each, which have shared no memory "
                          "in an order of their own"
                        : "it has run only one thread";
}

Lesson::Lesson(Course& course, SharedSession& session, const Briefing& briefing)
    : course_(course),
      session_(session),
      check_(course.file_, course.known_),
      joint_(course.training_.sites(), course.code_) {
  session->watcher = Watcher::learner;
  session->serial = true;
  std::map<Site, Traits> known;
  for (const Constraints* constraints : {&course.known_, &course.passed_}) {
    for (const auto& [site, facts] : constraints->sites) known[site] |= facts.traits;
  }
  std::vector<std::byte> bytes;
  const auto append = [&bytes](const auto& item) {
    std::ranges::copy(std::as_bytes(std::span(&item, 1)), std::back_inserter(bytes));
  };
  append(briefing);
  for (const auto& [site, traits] : known) append(Briefing::KnownSite{site, traits});
  session.set_attachment(bytes);
}

void Lesson::note(const Message& message) {
  if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
    if (const std::optional<UserError> error = check_.mismatch(*notice)) throw UserError(*error);
    loaded_.push_back(*notice);
    course_.code_.add_module(notice->build_id, notice->path.data());
    if (notice->is_program) trace_of_.erase(message.process);
  }
  if (message.kind == MessageKind::relayed)
    for_each_item<RelayedEvent>(message, [this](const RelayedEvent& event) { joint_.add(event); });
  if (message.kind != MessageKind::observer || carried_by<Violation>(message)) return;
  const auto kind = static_cast<Fact::Kind>(message.bytes.front());
  if (message.size == 0 || kind < Fact::Kind::name) {
    reported_ = true;
    return for_each_item<Fact>(message, [this](const Fact& fact) { facts_.add(fact); });
  }
  const auto [process, is_new] = trace_of_.try_emplace(message.process, traces_.size());
  if (is_new) traces_.emplace_back(course_.training_.sites(), course_.code_);
  TraceBuilder& trace = traces_[process->second];
  if (kind == Fact::Kind::name)
    return for_each_item<SiteName>(message, [&trace](const SiteName& name) { trace.add(name); });
  for_each_item<TracedEvent>(message, [&](const TracedEvent& traced) {
    course_.has_threads_ |= traced.event.type == EventType::create;
    trace.add(traced.event, traced.process);
  });
}

// No learner has seen another process.
void Lesson::note_shared_sites(const Trace& joint) {
  std::set<std::pair<SiteId, SiteId>> seen;
  for (const Conflict& conflict : joint.conflicts()) {
    if (!seen.emplace(joint[conflict.earlier].site, joint[conflict.later].site).second) continue;
    for (const At at : {conflict.earlier, conflict.later}) {
      const Step& step = joint[at];
      if (step.site == SiteId::unknown) continue;
      facts_.add(Fact{
          .size = word_size,
          .traits = trait_shared | trait_first | trait_leads | (step.writes() ? trait_writes : trait_reads) |
                    (step.has(event_in_call) ? trait_call : 0U) | (step.is_lock() ? trait_lock : 0U),
          .site = course_.training_.sites()[step.site],
          .other = {}});
    }
  }
}

void Lesson::name_modules(const Program& program) {
  std::set<BuildId> wanted = facts_.modules_named();
  const auto first_program = std::ranges::find_if(loaded_, &ModuleNotice::is_program);
  if (first_program != loaded_.end() && !may_be_launcher(program)) wanted.insert(first_program->build_id);
  for (const ModuleNotice& notice : loaded_) {
    const std::string path = notice.path.data();
    const bool is_wanted = wanted.erase(notice.build_id) != 0;
    // A guard may be armed in a module that shares nothing itself.
    if (!course_.seen_.modules.contains(notice.build_id) && (is_wanted || std::filesystem::exists(path)))
      course_.seen_.modules[notice.build_id] = {path, identify_module(path).contents_hash, notice.is_program};
    if (is_wanted) facts_.modules[notice.build_id] = course_.seen_.modules.at(notice.build_id);
  }
  if (!wanted.empty()) throw std::logic_error("the learner named a module that was never loaded");
}

std::string Lesson::finish(const Program& program, bool passed) {
  if (!reported_ || session_->mailbox.dropped() != 0)
    throw UserError(fmt::format("{} ended without reporting all that was learned", program.path));
  std::optional<Trace> joint = std::move(joint_).finish();
  if (joint) note_shared_sites(*joint);
  name_modules(program);
  course_.seen_.merge(facts_);
  course_.has_processes_ |= traces_.size() > 1;
  bool has_new_windows = joint && course_.training_.add(std::move(*joint), passed);
  for (TraceBuilder& trace : traces_)
    has_new_windows |= course_.training_.add(std::move(trace).finish(), passed);
  if (!passed) return {};

  course_.runs_without_news_ = has_new_windows ? 0 : course_.runs_without_news_ + 1;
  Constraints sum = course_.known_;
  sum.merge(course_.passed_);
  const Totals before = sum.totals();
  sum.merge(facts_);
  facts_.curve[sum.curve.empty() ? 1 : sum.curve.rbegin()->first + 1] = sum.totals();
  course_.passed_.merge(facts_);
  return describe_gain(before, sum.totals(), has_new_windows);
}

Guards guards_of(std::span<const Candidate> candidates) {
  Guards guards;
  for (const Candidate& candidate : candidates) {
    if (!candidate.is_dear || candidate.facts.standing == Standing::proven)
      guards[candidate.guard] = candidate.facts;
  }
  return guards;
}

std::string describe_contents(const std::string& file, const Constraints& constraints) {
  const Totals totals = constraints.totals();
  const Census census(place_guards(constraints, {Overhead::unlimited}), constraints);
  return fmt::format("{} holds {}, {} and {}, with {} proven and {}", file,
                     counted(totals.shared_sites, "shared site"), counted(totals.dependences, "dependence"),
                     counted(totals.cutpoints, "cutpoint"), census.proven,
                     counted(census.presumed, "presumed guard"));
}

}  // namespace retread
