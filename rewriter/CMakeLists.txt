retread_sources(sources .)
retread_library(retread_rewriter ${sources})
target_link_libraries(retread_rewriter PUBLIC retread_common retread_events Zydis::Zydis)
retread_optimise(retread_rewriter)
