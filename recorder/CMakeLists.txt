retread_in_process_library(retread_log_reader log_reader.cpp)

add_subdirectory(recording)

retread_in_process_library(retread_recorder
  checks.cpp events_file.cpp log_writer.cpp output_streams.cpp parallel_recorder.cpp recorder.cpp
  serial_recorder.cpp syscall_effects.cpp)
target_link_libraries(retread_recorder PUBLIC retread_core retread_syscall_inputs)
