retread_in_process_library(retread_learner
  learning/learner.cpp learning/shadow_memory.cpp lifetx/conflict_graph.cpp lifetx/look_ahead.cpp
  lifetx/segments.cpp rules/lock_order.cpp)

retread_in_process_library(retread_enforcer
  enforcement/enforcer.cpp enforcement/gate.cpp enforcement/ledger.cpp enforcement/location_table.cpp
  enforcement/rate_watch.cpp enforcement/tracker.cpp enforcement/worker.cpp rules/rule_keeper.cpp)
target_link_libraries(retread_enforcer PUBLIC retread_base)

# Whoever links this supplies the module list and the serial clock.
retread_in_process_library(retread_observers
  enforcement/enforcing_observer.cpp enforcement/stack_sender.cpp enforcement/stub_code.cpp
  learning/fact_sender.cpp learning/learning_observer.cpp learning/site_names.cpp)
target_link_libraries(retread_observers PUBLIC retread_enforcer retread_learner)

find_package(Boost 1.81 REQUIRED COMPONENTS json)

retread_library(retread_constraints_file
  file/constraints.cpp file/constraints_file.cpp file/json_node.cpp file/json_reader.cpp file/json_writer.cpp
  file/log_entry.cpp file/plan_store.cpp file/planner.cpp file/probe_budget.cpp file/violation_log.cpp
  diagnosis/fixes.cpp diagnosis/suspects.cpp diagnosis/trace.cpp)
target_link_libraries(retread_constraints_file PUBLIC retread_recording PRIVATE Boost::json xxhash)

add_subdirectory(rollback)
