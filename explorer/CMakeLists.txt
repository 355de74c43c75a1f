# What needs no running program, for the unit tests.
set(tables in_process/delay/trap_set.cpp in_process/dependence_finder.cpp)
retread_in_process_library(retread_explorer_tables ${tables})

retread_sources(sources in_process in_process/choosers in_process/delay EXCEPT ${tables})
retread_in_process_library(retread_strategies ${sources})
target_link_libraries(retread_strategies PUBLIC retread_replayer retread_explorer_tables)

retread_sources(sources iroots search)
retread_library(retread_searches ${sources})
target_link_libraries(retread_searches PUBLIC retread_common)

retread_sources(sources campaign)
retread_library(retread_explore ${sources})
target_link_libraries(retread_explore PUBLIC retread_searches retread_replay retread_record PRIVATE retread_rewriter Boost::json dw xxhash)
