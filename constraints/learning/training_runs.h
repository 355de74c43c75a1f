// Learns from runs that retread makes itself.
//
// The first runs are gentle: threads switch only where they wait. Later ones switch at random synchronisation
// calls, which shows more windows. Trials follow. A run that fails brings them forward, so that the rest can
// be made under the guard that they prove.
#pragma once

#include "constraints/learning/subject.h"

namespace retread {

// Nothing if no run has passed. Prints a line for each run, and the story of each bug.
std::optional<Constraints> learn_from_own_runs(Course& course, Subject& subject, std::uint64_t runs);

// Says whether more training is likely to add anything, and what is still untested.
void describe_progress(const Course& course, std::span<const Candidate> candidates);

}  // namespace retread
