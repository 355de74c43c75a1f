cmake_minimum_required(VERSION 3.22)
project(retread VERSION 0.1.0 LANGUAGES C CXX ASM)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

option(RETREAD_WARNINGS_AS_ERRORS "Fail the build on a compiler warning" OFF)
option(RETREAD_TESTS "Build the tests" OFF)
option(RETREAD_SANITIZE "Build the code that is not preloaded with ASan and UBSan" OFF)
option(RETREAD_FUZZ "Build for libFuzzer, which takes clang; only the target `fuzzer` is of use then" OFF)
# Most of the compiler's and clang-tidy's time goes into headers, which this has them read once for each target.
option(CMAKE_UNITY_BUILD "Compile each target as one file" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

include(cmake/libraries.cmake)
include(cmake/targets.cmake)

# Each may use those before it; scripts/check-layers has the exact rule.
foreach(folder common events rewriter runtime supervisor recorder replayer explorer constraints analysis tools)
  add_subdirectory(${folder})
endforeach()
get_property(libraries GLOBAL PROPERTY RETREAD_IN_PROCESS)
file(GENERATE OUTPUT in_process_libraries CONTENT "${libraries}")

include(cmake/install.cmake)

if(RETREAD_TESTS)
  enable_testing()
  add_subdirectory(tests)
elseif(RETREAD_FUZZ)
  add_subdirectory(tests/fuzz)
endif()
