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

# Later versions of CMake leave it to Boost to describe itself, and warn unless that is asked for.
if(POLICY CMP0167)
  cmake_policy(SET CMP0167 NEW)
endif()

include(cmake/targets.cmake)

add_subdirectory(common)
add_subdirectory(runtime)
add_subdirectory(recorder)
add_subdirectory(replayer)
add_subdirectory(constraints)
add_subdirectory(explorer)
add_subdirectory(analysis)
add_subdirectory(preload)
add_subdirectory(tools)

include(cmake/install.cmake)

if(RETREAD_TESTS)
  enable_testing()
  add_subdirectory(tests)
elseif(RETREAD_FUZZ)
  add_subdirectory(tests/fuzz)
endif()
