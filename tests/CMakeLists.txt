find_package(GTest REQUIRED)
include(GoogleTest)

set(RETREAD_TEST_PROGRAMS ${PROJECT_BINARY_DIR}/test-programs)

# A program for tests to run, built as a user would build it: -O2 -g unless OPTIONS say otherwise.
# Tests find it through test_program("NAME").
#   retread_test_program(NAME SOURCE... [OPTIONS compiler and linker flags...])
function(retread_test_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" OPTIONS)
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  target_compile_options(${name} PRIVATE -O2 -g -UNDEBUG -Wall -Wextra
    $<$<BOOL:${RETREAD_WARNINGS_AS_ERRORS}>:-Werror> ${arg_OPTIONS})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_options(${name} PRIVATE ${arg_OPTIONS})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${RETREAD_TEST_PROGRAMS})
  # A file that is built in several ways is then linted once.
  if(NOT arg_UNPARSED_ARGUMENTS MATCHES ";.*;")
    set_target_properties(${name} PROPERTIES UNITY_BUILD OFF)
  endif()
endfunction()

# A GoogleTest program, each of whose tests ctest runs on its own. NEEDS names the targets that it runs.
#   retread_test(NAME SOURCE... [LIBRARIES target...] [NEEDS target...])
function(retread_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "LIBRARIES;NEEDS")
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  # Optimising GoogleTest's macros takes longer than running them.
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE retread_test_support GTest::gmock_main ${arg_LIBRARIES})
  if(arg_NEEDS)
    add_dependencies(${name} ${arg_NEEDS})
  endif()
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)
endfunction()

file(GLOB folders CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */CMakeLists.txt)
list(TRANSFORM folders REPLACE "/CMakeLists.txt$" "")
foreach(folder IN LISTS folders)
  add_subdirectory(${folder})
endforeach()
