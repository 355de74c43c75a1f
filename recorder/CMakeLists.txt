retread_in_process_library(retread_log_reader in_process/log_reader.cpp)

retread_sources(sources in_process EXCEPT in_process/log_reader.cpp)
retread_in_process_library(retread_recorder ${sources})
target_link_libraries(retread_recorder PUBLIC retread_core retread_syscall_inputs)

retread_sources(sources recording)
retread_library(retread_recording ${sources})
target_link_libraries(retread_recording PUBLIC retread_launch
  PRIVATE Boost::json LibArchive::LibArchive dw elf xxhash zstd Threads::Threads)

retread_sources(sources . show)
retread_library(retread_record ${sources})
target_link_libraries(retread_record
  PUBLIC retread_recording retread_inspect retread_log_reader retread_symbols retread_syscall_table)
