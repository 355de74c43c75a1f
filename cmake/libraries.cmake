# The outside libraries. All of them stay in the `retread` process.

# Later versions of CMake leave it to Boost to describe itself, and warn unless that is asked for.
if(POLICY CMP0167)
  cmake_policy(SET CMP0167 NEW)
endif()
find_package(Boost 1.81 REQUIRED COMPONENTS json)
find_package(fmt REQUIRED)
find_package(LibArchive REQUIRED)
find_package(Threads REQUIRED)
find_package(zydis 4 REQUIRED)
