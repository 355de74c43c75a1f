find_package(Boost 1.81 REQUIRED COMPONENTS json)

retread_library(retread_race_search race_search.cpp schedule.cpp)
target_link_libraries(retread_race_search PUBLIC retread_common PRIVATE Boost::json)
