retread_in_process_library(retread_replayer
  data_checks.cpp debugging.cpp effects.cpp pacing.cpp race_finder.cpp replayer.cpp script.cpp synchronisation.cpp
  syscalls.cpp turns.cpp)
target_link_libraries(retread_replayer PUBLIC retread_recorder retread_log_reader)

add_subdirectory(search)
