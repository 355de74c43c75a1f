retread_library(retread_constraints_commands
  build_check.cpp frame_rules.cpp learn.cpp lesson.cpp protect.cpp repeatable_input.cpp show_constraints.cpp
  training_runs.cpp)
target_link_libraries(retread_constraints_commands
  PUBLIC retread_constraints_file retread_replay_command PRIVATE retread_symbols dw elf)

target_link_libraries(retread PRIVATE retread_constraints_commands)
