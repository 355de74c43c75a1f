retread_library(retread_test_support loopback.cpp run.cpp workspace.cpp)
target_link_libraries(retread_test_support PUBLIC retread_common)
target_compile_definitions(retread_test_support PRIVATE
  RETREAD_BUILD_FOLDER="${PROJECT_BINARY_DIR}"
  RETREAD_SOURCE_FOLDER="${PROJECT_SOURCE_DIR}"
  RETREAD_TEST_PROGRAMS="${RETREAD_TEST_PROGRAMS}")
