#include "tools/explore/learning.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "tools/constraints/annotate.h"
#include "tools/constraints/lesson.h"
#include "tools/replay.h"

namespace retread::explorer {

Constraints learn_from(const Run& run, const Program& program, const std::string& file,
                       const Constraints& known) {
  SharedSession session(Activity::replay);
  session->discard_output = true;
  Lesson lesson(session, file, known);
  ReplaySettings settings;
  settings.on_message = [&lesson](const Message& message) { lesson.note(message); };
  replay_once(StoredRun(run).recording(), {}, session, settings);
  return lesson.finish(program);
}

Pupil::Pupil(std::string file, const Program& program)
    : file_(std::move(file)), program_(program), known_(load_constraints_to_extend(file_)) {
  std::ignore = BuildCheck(file_, known_).check(program);
}

void Pupil::learn(const Run& run) {
  try {
    const Constraints learned = learn_from(run, program_, file_, known_);
    if (!first_) first_ = learned;
    all_.merge(learned);
    known_.merge(learned);
  } catch (const Diverged& divergence) {
    warn_once(fmt::format("a run is not learned from, because its replay diverged: {}", divergence.what()));
  }
}

void Pupil::save(bool program_failed) {
  if (!first_) return say(fmt::format("no run passed, so nothing was written to {}", file_));
  if (program_failed)
    say("the program depends on its schedule, so only the run without forced switches is learned from");
  Constraints& learned = program_failed ? *first_ : all_;
  annotate(learned);
  const Totals totals = extend_constraints_file(file_, learned).totals();
  say(fmt::format("{} now has {} at {}", file_, counted(totals.dependences, "dependence"),
                  counted(totals.shared_sites, "shared site")));
}

}  // namespace retread::explorer
