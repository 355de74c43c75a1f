find_package(Threads REQUIRED)

retread_library(retread_command_line options.cpp)
target_link_libraries(retread_command_line PUBLIC retread_common)

retread_library(retread_symbols symbols.cpp)
target_link_libraries(retread_symbols PRIVATE dw)

retread_library(retread_launch
  launch.cpp launch/cache_folder.cpp launch/image_server.cpp launch/process_tree.cpp launch/program.cpp
  launch/room.cpp launch/service_manager.cpp launch/shared_session.cpp launch/signal_relay.cpp launch/spawn.cpp)
target_link_libraries(retread_launch PUBLIC retread_base retread_common PRIVATE retread_recording elf xxhash Threads::Threads)

add_subdirectory(checkpoints)
add_subdirectory(inspect)

retread_library(retread_replay_command race_trials.cpp replay.cpp replay_run.cpp
  debug/child.cpp debug/debuggee.cpp debug/gdb.cpp debug/gdb_server.cpp debug/packets.cpp debug/rr.cpp)
target_link_libraries(retread_replay_command PUBLIC retread_command_line retread_launch retread_recording
  retread_log_reader retread_race_search retread_symbols retread_inspect retread_checkpoints)

add_executable(retread main.cpp)
retread_library(retread_small_commands doctor.cpp event_text.cpp show.cpp show_recording.cpp timeline.cpp)
target_link_libraries(retread_small_commands PRIVATE retread_constraints_commands retread_syscall_table)
target_compile_definitions(retread PRIVATE RETREAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(retread PRIVATE
  retread_replay_command retread_rewriter retread_small_commands)
set_target_properties(retread PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
if(TARGET retread_runtime)
  add_dependencies(retread retread_runtime)
endif()

# `retread doctor` finds it beside the runtime.
add_executable(doctor-sample doctor_sample.c)
target_link_libraries(doctor-sample PRIVATE Threads::Threads)
set_target_properties(doctor-sample PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib UNITY_BUILD OFF)
add_dependencies(retread doctor-sample)

add_subdirectory(report)
add_subdirectory(analyze)
add_subdirectory(constraints)
add_subdirectory(record)
add_subdirectory(rollback)
add_subdirectory(explore)
