find_package(Boost 1.81 REQUIRED COMPONENTS json)

retread_library(retread_explore_command
  campaign.cpp client.cpp contract.cpp database.cpp explore.cpp findings.cpp learning.cpp narrator.cpp
  recorded_order.cpp report.cpp run.cpp run_server.cpp runner.cpp shared_exchange.cpp shell.cpp team.cpp)
target_link_libraries(retread_explore_command
  PUBLIC retread_searches retread_replay_command
  PRIVATE retread_analyze_command retread_constraints_commands retread_record_command retread_rewriter
    Boost::json dw xxhash)

# `learn` makes its runs with the explorer, and `explore` can learn from its own.
target_link_libraries(retread_constraints_commands PRIVATE retread_explore_command)
target_link_libraries(retread PRIVATE retread_explore_command)
