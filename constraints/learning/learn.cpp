#include "constraints/learning/learn.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/learning/lesson.h"
#include "constraints/learning/training_runs.h"
#include "replayer/replay.h"

namespace retread {
namespace {

Recording open_passing_recording(const std::string& folder) {
  Recording recording = open_for_replay(folder);
  const std::optional<Ending>& ending = recording.manifest().ending;
  if (ending && ending->exit_status() == 0) return recording;
  throw UserError(fmt::format("cannot learn from {}: {}", folder,
                              ending ? "the recorded run failed (" + ending->description() + ")"
                                     : "it does not say how the run ended"),
                  "learn only from runs that pass, or the failure's interleaving would count as tested");
}

Constraints study_all(const std::vector<std::string>& folders, Course& course) {
  // All are checked before any is replayed, which takes far longer.
  std::vector<Recording> recordings;
  recordings.reserve(folders.size());
  for (const std::string& folder : folders) recordings.push_back(open_passing_recording(folder));
  std::size_t left_out = 0;
  for (const Recording& recording : recordings) {
    try {
      say(fmt::format("{}: {}", recording.folder(), course.study(recording, true)));
    } catch (const Unreplayable& error) {
      if (++left_out == recordings.size()) throw;
      warn_once(fmt::format("{}; it is left out", error.what()));
    }
  }
  const std::vector<Candidate> candidates = course.training().compile();
  describe_progress(course, candidates);
  return course.learned(guards_of(candidates));
}

void save(const std::string& file, const Constraints& learned) {
  say(describe_contents(file, extend_constraints_file(file, learned)));
}

}  // namespace

void learn_from_recordings(const std::string& file, const std::vector<std::string>& folders,
                           bool ignores_lifetimes) {
  Course course(file, load_constraints_to_extend(file));
  course.ignores_lifetimes = ignores_lifetimes;
  save(file, study_all(folders, course));
}

bool learn_from_command(const std::string& file, const std::vector<std::string>& command,
                        const SubjectSettings& settings, std::uint64_t runs) {
  Course course(file, load_constraints_to_extend(file));
  const Program program = find_program(command);
  // Several programs may teach one file, so only a rebuilt one is refused.
  std::ignore = BuildCheck(file, course.known()).check(program);
  Subject subject(program, settings);
  const std::optional<Constraints> learned = learn_from_own_runs(course, subject, runs);
  if (!learned) {
    say(fmt::format("no run passed, so nothing was written to {}", file));
    say("a run passes if it exits with 0, and uses nothing dead unless --ignore-lifetimes is given; run the "
        "command on its own to see its output");
    return false;
  }
  save(file, *learned);
  return true;
}

}  // namespace retread
