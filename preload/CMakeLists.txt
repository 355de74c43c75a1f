retread_in_process_library(retread_preload analysing_observer.cpp freestanding.cpp main.cpp)

add_library(retread_runtime SHARED $<TARGET_OBJECTS:retread_preload> $<TARGET_OBJECTS:retread_wrappers>)
target_link_libraries(retread_runtime PRIVATE retread_analysis)
target_link_libraries(retread_runtime PRIVATE retread_rollback_mode retread_replayer retread_strategies retread_observers c gcc)
target_link_options(retread_runtime PRIVATE
  -nostdlib LINKER:-z,initfirst LINKER:-z,now LINKER:-z,defs
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-T,${CMAKE_CURRENT_SOURCE_DIR}/layout.ld)
set_target_properties(retread_runtime PROPERTIES
  OUTPUT_NAME retread LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib LINKER_LANGUAGE C
  LINK_DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/exports.map;${CMAKE_CURRENT_SOURCE_DIR}/layout.ld")
