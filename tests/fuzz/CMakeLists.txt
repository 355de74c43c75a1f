# scripts/fuzz builds and runs this in a folder of its own. The ordinary build only compiles it, to be linted.
set(sources readers.cpp)
if(NOT RETREAD_FUZZ)
  add_library(fuzzer OBJECT EXCLUDE_FROM_ALL ${sources})
  target_link_libraries(fuzzer PRIVATE retread_options)
  return()
endif()

# These are named one by one, because their libraries would bring in the whole program.
foreach(file analysis/suppressions explorer/campaign/contract explorer/campaign/database recorder/show/event_text
    replayer/debug/packets replayer/search/schedule)
  list(APPEND sources ${PROJECT_SOURCE_DIR}/${file}.cpp)
endforeach()
add_executable(fuzzer ${sources})
target_compile_options(fuzzer PRIVATE -O0)
target_link_libraries(fuzzer PRIVATE retread_constraints_file retread_log_reader retread_rewriter retread_symbols
  retread_syscall_table Boost::json zstd)
target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
set_target_properties(fuzzer PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
