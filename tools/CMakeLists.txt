retread_sources(sources . doctor EXCEPT main.cpp)
retread_library(retread_commands ${sources})
target_link_libraries(retread_commands PUBLIC retread_analyze retread_constraints)

add_executable(retread main.cpp)
target_compile_definitions(retread PRIVATE RETREAD_VERSION="${PROJECT_VERSION}")
target_link_libraries(retread PRIVATE retread_commands)
set_target_properties(retread PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

retread_in_process_library(retread_preload in_process/freestanding.cpp in_process/main.cpp)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/in_process/exports.map)
set(layout ${CMAKE_CURRENT_SOURCE_DIR}/in_process/layout.ld)
add_library(retread_runtime SHARED $<TARGET_OBJECTS:retread_preload> $<TARGET_OBJECTS:retread_wrappers>)
target_link_libraries(retread_runtime PRIVATE retread_analyser retread_rollback_mode retread_strategies retread_observers c gcc)
target_link_options(retread_runtime PRIVATE
  -nostdlib LINKER:-e,retread_attach LINKER:-z,initfirst LINKER:-z,now LINKER:-z,defs LINKER:--version-script=${exports} LINKER:-T,${layout})
set_target_properties(retread_runtime PROPERTIES
  OUTPUT_NAME retread LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib LINKER_LANGUAGE C LINK_DEPENDS "${exports};${layout}")

# `retread doctor` finds it beside the runtime.
add_executable(doctor-sample doctor/sample.c)
target_link_libraries(doctor-sample PRIVATE Threads::Threads)
set_target_properties(doctor-sample PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib UNITY_BUILD OFF)
add_dependencies(retread retread_runtime doctor-sample)
