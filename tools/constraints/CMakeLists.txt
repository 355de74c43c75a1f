retread_library(retread_constraints_commands
  allow.cpp annotate.cpp backtraces.cpp build_check.cpp carry.cpp code_map.cpp control.cpp counters.cpp diagnosis.cpp
  hot_fix.cpp learn.cpp lesson.cpp log_digest.cpp merge.cpp narration.cpp protect.cpp protection.cpp
  recorded_input.cpp repeatable_input.cpp report.cpp rollback_desk.cpp server_runs.cpp show_constraints.cpp
  subject.cpp training_runs.cpp trials.cpp)
target_link_libraries(retread_constraints_commands
  PUBLIC retread_training retread_replay_command PRIVATE retread_report_page retread_rewriter retread_symbols dw elf xxhash)
target_link_libraries(retread PRIVATE retread_constraints_commands)
