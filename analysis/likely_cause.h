// What made a recorded run fail. A crash from an atomicity violation need have no data race.
#pragma once

#include "analysis/report/report.h"
#include "recorder/recording/recording.h"

namespace retread::analysis {

// Puts the finding first that is the likeliest cause, and adds one if there is none for it. A run that has
// passed has no cause.
void lead_with_likely_cause(const Recording& recording, std::vector<Report>& reports);

}  // namespace retread::analysis
