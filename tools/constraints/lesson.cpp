#include "tools/constraints/lesson.h"

#include <fmt/core.h>

#include <cstring>

#include "common/messages.h"
#include "constraints/file/planner.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

template <typename Item, typename Visit>
void for_each_item(std::string_view bytes, Visit visit) {
  for (; bytes.size() >= sizeof(Item); bytes.remove_prefix(sizeof(Item))) {
    Item item;
    std::memcpy(&item, bytes.data(), sizeof item);
    visit(item);
  }
}

}  // namespace

Lesson::Lesson(SharedSession& session, const std::string& file, const Constraints& known,
               const Inquiry& inquiry)
    : session_(session), check_(file, known), known_(known) {
  session->watcher = Watcher::learner;
  session->serial = true;
  // A twin that runs gets facts of its own.
  Constraints without_twins = known;
  for (auto& [site, facts] : without_twins.sites) facts.twins.clear();
  session.set_attachment(PlanImage(without_twins, {.inquiry = inquiry}).bytes());
}

void Lesson::note(const Message& message) {
  if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
    if (const std::optional<UserError> error = check_.mismatch(*notice)) throw UserError(*error);
    loaded_.push_back(*notice);
  }
  if (message.kind != MessageKind::observer) return;
  reported_ = true;
  const auto kind = static_cast<Fact::Kind>(message.bytes.front());
  if (message.size == 0) return;
  if (kind == Fact::Kind::rule) {
    for_each_item<LearnedRule>(message.text(), [this](const LearnedRule& rule) { facts_.add(rule); });
  } else if (kind == Fact::Kind::step) {
    auto trace = std::ranges::find(traces_, message.process, [](const auto& one) { return one.first; });
    if (trace == traces_.end()) trace = traces_.insert(trace, {message.process, {}});
    for_each_item<TraceStep>(message.text(),
                             [&trace](const TraceStep& step) { trace->second.push_back(step); });
  } else {
    for_each_item<Fact>(message.text(), [this](const Fact& fact) { facts_.add(fact); });
  }
}

RunTrace Lesson::trace() const {
  for (std::size_t process = traces_.size(); process-- > 0;) {
    if (RunTrace trace(traces_[process].second); trace.is_threaded()) return trace;
  }
  return RunTrace();
}

Constraints Lesson::finish(const Program& program) {
  if (!reported_ || session_->mailbox.dropped() != 0) {
    throw UserError(fmt::format("{} ended without reporting all that was learned", program.path));
  }
  std::set<BuildId> wanted = facts_.modules_named();
  for (const auto& [process, steps] : traces_) {
    for (const TraceStep& step : steps) wanted.insert(step.site.module);
  }
  wanted.erase(BuildId());
  const auto first_program = std::ranges::find_if(loaded_, &ModuleNotice::is_program);
  if (first_program != loaded_.end() && !may_be_launcher(program)) wanted.insert(first_program->build_id);
  for (const ModuleNotice& notice : loaded_) {
    if (wanted.erase(notice.build_id) == 0) continue;
    const std::string path = notice.path.data();
    facts_.modules[notice.build_id] = {path, identify_module(path).contents_hash, notice.is_program};
  }
  if (!wanted.empty()) throw std::logic_error("the learner named a module that was never loaded");
  Constraints sum = known_;
  sum.merge(facts_);
  facts_.curve[known_.curve.empty() ? 1 : known_.curve.rbegin()->first + 1] = sum.totals();
  return std::move(facts_);
}

std::string describe_contents(const std::string& file, const Constraints& constraints) {
  const Totals totals = constraints.totals();
  return fmt::format("{} holds {}, {} and {}{}", file, counted(totals.shared_sites, "shared site"),
                     counted(totals.dependences, "dependence"), counted(totals.cutpoints, "cutpoint"),
                     constraints.rules.empty() ? "" : ", with " + counted(constraints.rules.size(), "rule"));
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
