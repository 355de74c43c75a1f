#include "explorer/campaign/recorded_order.h"

#include "explorer/campaign/shared_exchange.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/replay.h"

namespace retread::explorer {
namespace {

Trace trace_replay(const Recording& recording, const std::set<SiteKey>& shared_sites) {
  Trace trace;
  replay(recording, [&](const Schedule& schedule) {
    SharedSession session(Activity::replay);
    session->serial = replay_part(*session).discard_output = true;
    SharedExchange exchange(session);
    exchange->plan.logs_events = true;
    exchange->plan.shared_sites.assign(std::vector(shared_sites.begin(), shared_sites.end()));
    const int status = replay_once(recording, schedule, session);
    trace = exchange.take_trace();
    return status;
  });
  return trace;
}

}  // namespace

Trace recorded_order(const Recording& recording, Coverage& coverage) {
  absorb(coverage, trace_replay(recording, {}));
  return trace_replay(recording, coverage.shared_sites);
}

}  // namespace retread::explorer
