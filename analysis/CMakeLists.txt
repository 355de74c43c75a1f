# What needs no running program, for the unit tests.
retread_sources(sources in_process in_process/detectors EXCEPT in_process/analysing_observer.cpp)
retread_in_process_library(retread_analysis ${sources})

retread_in_process_library(retread_analyser in_process/analysing_observer.cpp)
target_link_libraries(retread_analyser PUBLIC retread_analysis retread_replayer)

retread_sources(sources . report)
retread_library(retread_analyze ${sources})
target_compile_definitions(retread_analyze PRIVATE RETREAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(retread_analyze PUBLIC retread_analysis retread_replay
  PRIVATE retread_constraints retread_rewriter Boost::json)
