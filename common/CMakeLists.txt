retread_sources(sources . report)
retread_library(retread_common ${sources})
target_link_libraries(retread_common PUBLIC fmt::fmt PRIVATE Boost::json)
