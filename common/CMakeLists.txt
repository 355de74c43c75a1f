find_package(fmt REQUIRED)

retread_library(retread_common files.cpp messages.cpp temporary_folder.cpp)
target_link_libraries(retread_common PUBLIC fmt::fmt)
