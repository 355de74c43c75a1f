retread_sources(sources in_process)
retread_in_process_library(retread_replayer ${sources})
target_link_libraries(retread_replayer PUBLIC retread_recorder retread_log_reader)

retread_sources(sources . debug search)
retread_library(retread_replay ${sources})
target_link_libraries(retread_replay PUBLIC retread_record PRIVATE Boost::json)
