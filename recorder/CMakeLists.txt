if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/recording/CMakeLists.txt)
  add_subdirectory(recording)
endif()
