// Where the preloaded library begins: it puts a mode and an observer together and starts the runtime.
#include "analysis/in_process/analysing_observer.h"
#include "constraints/guards/in_process/warden.h"
#include "constraints/learning/in_process/learning_observer.h"
#include "constraints/rollback/in_process/rollback_mode.h"
#include "explorer/in_process/explorer.h"
#include "explorer/in_process/random_strategy.h"
#include "recorder/in_process/parallel_recorder.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/in_process/serial_recorder.h"
#include "replayer/in_process/race_finder.h"
#include "replayer/in_process/replayer.h"
#include "runtime/attachment.h"
#include "runtime/entry.h"
#include "runtime/neighbours.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

namespace retread {
namespace {

class PlainMode final : public Mode {};

Observers make_observer(Session& session) {
  if (session.watcher == Watcher::race_finder) return make_race_finder();
  if (session.watcher == Watcher::analyser) return make_analyser(session);
  return session.watcher == Watcher::learner ? make_learner(session) : Observers();
}

Mode* make_mode(const Session& session) {
  if (session.activity == Activity::run) return new PlainMode;
  if (session.activity == Activity::replay) return new Replayer;
  if (session.succession.takes_checkpoints) return make_rollback_mode(make_observer);
  if (session.serial) return new SerialRecorder(*new RandomStrategy(recorder_part(session).schedule));
  return new ParallelRecorder;
}

// The library is linked to be initialised before all others, libc included.
[[gnu::constructor]] void start(int /*count*/, char** arguments, char** environment) {
  real::resolve();
  make_way_for_sanitizer();
  Session* session = attach_session(environment);
  if (session == nullptr) return;
  step_aside_if_need_be(arguments, environment);
  session->landmarks.refit_guards = address_of(refit_guards) - runtime_code()[0];
  if (session->guards.size != 0) runtime.enforcer = make_enforcer(*session);
  if (session->watcher == Watcher::explorer) {
    start_explorer(*session, address_of(arguments));
  } else {
    start_runtime(*make_mode(*session), make_observer(*session), address_of(arguments));
  }
  // Programs leak uninitialised stack into their output, and this part of it differs in a replay.
  constexpr std::size_t used_so_far = std::size_t{32} << 10;
  if (session->activity != Activity::run) retread_scrub_stack(used_so_far);
}

}  // namespace

// The library's entry point, for `protect --attach`.
extern "C" attachment::Answer retread_attach(attachment::Task task, Address first, std::size_t size) {
  using attachment::Newcomer;
  if (task == attachment::Task::prepare) return attachment::prepare(static_cast<int>(first));
  if (task == attachment::Task::take_out) return attachment::take_out();
  Session& session = *runtime.session;
  session.landmarks.refit_guards = address_of(refit_guards) - runtime_code()[0];
  return attachment::put_in(*new PlainMode, {pointer_to<Newcomer>(first), size / sizeof(Newcomer)},
                            session.guards.size != 0 ? make_late_enforcer(session) : nullptr);
}

}  // namespace retread
