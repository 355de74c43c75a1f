retread_sources(sources symbols)
retread_library(retread_symbols ${sources})
target_link_libraries(retread_symbols PUBLIC retread_common PRIVATE dw)

retread_sources(sources launch)
retread_library(retread_launch ${sources})
target_link_libraries(retread_launch PUBLIC retread_base retread_common PRIVATE retread_rewriter elf xxhash Threads::Threads)

retread_sources(sources inspect)
retread_library(retread_inspect ${sources})
# libunwind.so itself comes in only by way of these, after libgcc_s, whose exception handling it would replace.
target_link_libraries(retread_inspect PUBLIC retread_common PRIVATE unwind-ptrace unwind-generic Zydis::Zydis)
