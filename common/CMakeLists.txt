find_package(fmt REQUIRED)

retread_library(retread_common files.cpp memory_limit.cpp messages.cpp proc_files.cpp shared_file.cpp
  temporary_folder.cpp text_file.cpp)
target_link_libraries(retread_common PUBLIC fmt::fmt)
