// Where the rewriter keeps its scans. They are code that runs in the user's programs, so nobody else may
// write there.
#pragma once

#include <string>

namespace retread {

// $RETREAD_CACHE, $XDG_CACHE_HOME/retread or ~/.cache/retread, created if need be. Where that is unusable,
// retread-cache-UID in the temporary folder; and failing that, a fresh folder that goes when retread ends.
// Empty if not even that can be made, as on a full disk.
const std::string& cache_folder();

}  // namespace retread
