// Turns a suspect into the rules that would have made it wait.
//
// A failed run often ends before it has shown the access to wait for, or the rest of the window to keep out
// of. So there may be a second trace, of a run in which the suspect's thread was delayed at its gate.
#pragma once

#include "constraints/diagnosis/suspects.h"

namespace retread {

struct Fix {
  // Its second region is the suspect's.
  Rule rule;
  // Pausing the other thread here lets the suspect in.
  Site pause;
  // The rule's sites, with what is needed to probe them.
  std::map<Site, SiteFacts> sites{};
};

// Best first.
std::vector<Fix> fixes_for(const Suspect& suspect, const RunTrace& failure, const RunTrace& delayed,
                           const Constraints& tested);

// The rules that the learner has found by itself in such a run, as far as they fit the failure.
std::vector<Fix> fixes_among(const Constraints& learned, const RunTrace& failure);

// Where the suspect's thread should be delayed for that second trace.
Inquiry delay_for(const Suspect& suspect, const RunTrace& failure);

}  // namespace retread
