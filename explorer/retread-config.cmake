# For find_package(retread). It gives retread_add_explore_test, and the target retread::hints for retread.h.
get_filename_component(retread_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
find_program(RETREAD_EXECUTABLE retread HINTS "${retread_prefix}/bin")
include("${retread_prefix}/share/retread/RetreadExplore.cmake")
if(NOT TARGET retread::hints)
  add_library(retread::hints INTERFACE IMPORTED)
  target_include_directories(retread::hints INTERFACE "${retread_prefix}/include")
endif()
unset(retread_prefix)
