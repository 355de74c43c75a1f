retread_in_process_library(retread_strategies
  choosers/choosers.cpp conductor.cpp delay/delayer.cpp explorer.cpp fork_server.cpp random_strategy.cpp stage.cpp)
target_link_libraries(retread_strategies PUBLIC retread_replayer retread_explorer_tables)

# What needs no running program, for the unit tests.
retread_in_process_library(retread_explorer_tables delay/trap_set.cpp dependence_finder.cpp)

retread_library(retread_searches
  iroots/matching.cpp iroots/profile.cpp iroots/triples.cpp search/chess.cpp search/delay.cpp search/force.cpp
  search/guided.cpp search/maple.cpp search/reduction.cpp search/sampling.cpp search/speed.cpp)
target_link_libraries(retread_searches PUBLIC retread_common)
