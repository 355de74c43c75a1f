// The list of choosers.
#include "explorer/in_process/choosers/active.h"
#include "explorer/in_process/choosers/cycle.h"
#include "explorer/in_process/choosers/forcing.h"
#include "explorer/in_process/choosers/novelty_walk.h"
#include "explorer/in_process/choosers/pct.h"
#include "explorer/in_process/choosers/priority_walk.h"
#include "explorer/in_process/choosers/random.h"
#include "explorer/in_process/choosers/scripted.h"
#include "explorer/in_process/choosers/speeds.h"
#include "explorer/in_process/choosers/uniform_walk.h"
#include "explorer/in_process/exchange.h"

namespace retread::explorer {

Chooser& make_chooser(Plan& plan, std::uint32_t process) {
  using Identity = PriorityWalk::Identity;
  const ChooserSettings& settings = plan.chooser;
  const std::uint64_t seed = mix(settings.seed, process);
  switch (settings.kind) {
    case ChooserKind::deviations:
      break;
    case ChooserKind::turns:
      return *new TurnChooser(plan.turns.entries(), process);
    case ChooserKind::random:
      return *new RandomChooser(seed);
    case ChooserKind::pct:
      return *new PctChooser(seed, settings.depth, settings.length);
    case ChooserKind::default_walk:
      return *new PriorityWalk(seed, Identity::all, settings.targets);
    case ChooserKind::place_walk:
      return *new PriorityWalk(seed, Identity::place, settings.targets);
    case ChooserKind::history_walk:
      return *new PriorityWalk(seed, Identity::history, settings.targets);
    case ChooserKind::thread_walk:
      return *new PriorityWalk(seed, Identity::thread, settings.targets);
    case ChooserKind::uniform_walk:
      return *new UniformWalk(seed, plan.selected_sites.entries(), plan.weights.entries(), process);
    case ChooserKind::speeds:
      return *new SpeedChooser(seed, plan.weights.entries());
    case ChooserKind::active:
      return *new ActiveScheduler(seed, settings.iroot, settings.window, settings.youngest_first);
    case ChooserKind::novelty_walk:
      return *new NoveltyWalk(seed, plan.departures);
    case ChooserKind::cycle:
      return *new CycleChooser(settings.cycle);
    case ChooserKind::forcing:
      return *new ForcingChooser(settings.triple, plan.guide.entries());
  }
  return *new DeviationChooser(plan.deviations.entries());
}

}  // namespace retread::explorer
