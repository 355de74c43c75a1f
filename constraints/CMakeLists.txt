retread_in_process_library(retread_learner
  learning/in_process/conflict_graph.cpp learning/in_process/learner.cpp learning/in_process/segments.cpp
  learning/in_process/shadow_memory.cpp)

# Whoever links this supplies the runtime.
retread_in_process_library(retread_observers
  guards/in_process/provoker.cpp guards/in_process/stack_sender.cpp guards/in_process/stall.cpp
  guards/in_process/stations.cpp guards/in_process/warden.cpp learning/in_process/fact_sender.cpp
  learning/in_process/learning_observer.cpp learning/in_process/tracer.cpp)
target_link_libraries(retread_observers PUBLIC retread_base retread_learner)

find_package(Boost 1.81 REQUIRED COMPONENTS json)

retread_library(retread_constraints_file
  file/constraints.cpp file/constraints_file.cpp file/json_node.cpp file/json_reader.cpp file/json_writer.cpp
  file/log_entry.cpp file/migration.cpp file/violation_log.cpp guards/budget.cpp guards/guard.cpp guards/layout.cpp)
target_link_libraries(retread_constraints_file PUBLIC retread_recording PRIVATE Boost::json xxhash)

retread_library(retread_training
  learning/flow_graph.cpp learning/hazards.cpp learning/machine_code.cpp learning/orders.cpp learning/shaper.cpp
  learning/trace.cpp learning/trace_builder.cpp learning/training.cpp learning/windows.cpp)
# Unlike the rest of the tool, it is what `learn` waits for.
if(NOT RETREAD_SANITIZE AND NOT RETREAD_FUZZ)
  target_compile_options(retread_training PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
target_link_libraries(retread_training PUBLIC retread_constraints_file PRIVATE retread_rewriter)

add_subdirectory(rollback)
