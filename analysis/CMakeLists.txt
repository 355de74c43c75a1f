retread_in_process_library(retread_analysis
  analysis.cpp findings.cpp regions.cpp detectors/atomtracker.cpp detectors/avio.cpp detectors/deadlock.cpp
  detectors/happens_before.cpp detectors/lifetx.cpp detectors/lockset.cpp detectors/pset.cpp
  detectors/sigrace.cpp detectors/vulcan.cpp)
# As one file, since the compiler and clang-tidy spend most of their time on the headers.
set_target_properties(retread_analysis PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
