# What needs no running program, for the unit tests.
set(learner learning/in_process/learner.cpp learning/in_process/segments.cpp)
retread_in_process_library(retread_learner ${learner})

retread_sources(sources guards/in_process learning/in_process EXCEPT ${learner})
retread_in_process_library(retread_observers ${sources})
target_link_libraries(retread_observers PUBLIC retread_core retread_learner)

retread_sources(sources rollback/in_process)
retread_in_process_library(retread_rollback_mode ${sources})
target_link_libraries(retread_rollback_mode PUBLIC retread_observers retread_replayer)

# The files and what they mean, which need no process.
set(data file/constraints.cpp file/constraints_file.cpp file/json_reader.cpp file/json_writer.cpp file/migration.cpp
  guards/budget.cpp guards/guard.cpp guards/layout.cpp log/log_digest.cpp log/log_entry.cpp log/violation_log.cpp)
retread_library(retread_constraints_file ${data})
target_link_libraries(retread_constraints_file PUBLIC retread_recording PRIVATE Boost::json xxhash)

retread_sources(sources learning/windows)
retread_library(retread_training ${sources})
target_link_libraries(retread_training PUBLIC retread_constraints_file PRIVATE retread_rewriter)
retread_optimise(retread_training)

retread_sources(sources rollback rollback/checkpoints EXCEPT rollback/rollback_desk.cpp)
retread_library(retread_rollback ${sources})
target_link_libraries(retread_rollback PUBLIC retread_replay PRIVATE Threads::Threads)

retread_sources(sources carry diagnosis file guards learning log EXCEPT ${data})
retread_library(retread_constraints ${sources} rollback/rollback_desk.cpp)
target_link_libraries(retread_constraints PUBLIC retread_explore retread_rollback retread_training
  PRIVATE retread_rewriter dw elf xxhash)
