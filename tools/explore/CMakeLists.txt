target_sources(retread PRIVATE explore.cpp report.cpp runner.cpp)
target_link_libraries(retread PRIVATE retread_searches)
