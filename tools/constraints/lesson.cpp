#include "tools/constraints/lesson.h"

#include <fmt/core.h>

#include <cstring>
#include <filesystem>

#include "common/messages.h"
#include "constraints/file/planner.h"
#include "recorder/recording/module_identity.h"
#include "tools/constraints/frame_rules.h"
#include "tools/symbols.h"

namespace retread {
namespace {

// Where std::atomic or std::mutex is inlined, the line that matters is the one that uses it.
const SourceFrame& users_frame(const std::vector<SourceFrame>& frames) {
  const auto found = std::ranges::find_if(frames, [](const SourceFrame& frame) {
    const std::string file = std::filesystem::path(frame.source.file).lexically_normal();
    return !file.starts_with("/usr/include/") && !file.starts_with("/usr/lib/") && frame.source.line != 0;
  });
  return found != frames.end() ? *found : frames.front();
}

}  // namespace

Lesson::Lesson(SharedSession& session, const std::string& file, const Constraints& known)
    : session_(session), check_(file, known) {
  session->watcher = Watcher::learner;
  session->serial = true;
  session.set_attachment(PlanImage(known).bytes());
}

void Lesson::note(const Message& message) {
  if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
    if (const std::optional<UserError> error = check_.mismatch(*notice)) throw UserError(*error);
    loaded_.push_back(*notice);
  }
  if (message.kind != MessageKind::observer) return;
  reported_ = true;
  for (std::string_view bytes = message.text(); bytes.size() >= sizeof(Fact);
       bytes.remove_prefix(sizeof(Fact))) {
    Fact fact;
    std::memcpy(&fact, bytes.data(), sizeof fact);
    facts_.add(fact);
  }
}

Constraints Lesson::finish(const Program& program) {
  if (!reported_ || session_->mailbox.dropped() != 0) {
    throw UserError(fmt::format("{} ended without reporting all that was learned", program.path));
  }
  std::set<BuildId> wanted = facts_.modules_named();
  const auto first_program = std::ranges::find_if(loaded_, &ModuleNotice::is_program);
  if (first_program != loaded_.end() && !may_be_launcher(program)) wanted.insert(first_program->build_id);
  for (const ModuleNotice& notice : loaded_) {
    if (wanted.erase(notice.build_id) == 0) continue;
    const std::string path = notice.path.data();
    facts_.modules[notice.build_id] = {path, identify_module(path).contents_hash, notice.is_program};
  }
  if (!wanted.empty()) throw std::logic_error("the learner named a module that was never loaded");
  return std::move(facts_);
}

void annotate(Constraints& constraints) {
  Symbols symbols;
  for (auto& [site, facts] : constraints.sites) {
    const std::string& path = constraints.modules.at(site.module).path;
    if (facts.has(trait_wrapper)) facts.frame = frame_rule_at(path, site.offset);
    const std::vector<SourceFrame> frames = symbols.frames_at(path, site.offset);
    if (frames.empty()) continue;
    facts.source = users_frame(frames).source.brief();
    facts.function = users_frame(frames).function;
  }
}

std::string describe_gain(const Constraints& before, const Constraints& after) {
  const Totals old = before.totals();
  const Totals now = after.totals();
  if (now.shared_sites == old.shared_sites && now.dependences == old.dependences &&
      now.cutpoints == old.cutpoints) {
    return "no new sites, dependences or cutpoints";
  }
  return fmt::format("+{}, +{}, +{}", counted(now.shared_sites - old.shared_sites, "site"),
                     counted(now.dependences - old.dependences, "dependence"),
                     counted(now.cutpoints - old.cutpoints, "cutpoint"));
}

}  // namespace retread
