find_package(Boost 1.81 REQUIRED COMPONENTS json)

retread_library(retread_analyze_command
  analyze.cpp atomic_sites.cpp atomic_source.cpp collector.cpp hand_offs.cpp html_format.cpp json_formats.cpp
  load_use.cpp replays.cpp report.cpp suppressions.cpp tested_orders.cpp text_format.cpp)
set_target_properties(retread_analyze_command PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_definitions(retread_analyze_command PRIVATE RETREAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(retread_analyze_command
  PUBLIC retread_analysis retread_replay_command retread_report_page
  PRIVATE retread_constraints_commands retread_rewriter Boost::json)

target_link_libraries(retread PRIVATE retread_analyze_command)
