add_executable(probes_scanner harness/scanner.cpp)
target_link_libraries(probes_scanner PRIVATE retread_rewriter)

retread_in_process_library(probes_full_hook harness/emulation.cpp harness/full_hook.S)
target_link_libraries(probes_full_hook PUBLIC retread_probes)

retread_in_process_library(probes_counting_hooks harness/counting_library.cpp)
target_link_libraries(probes_counting_hooks PUBLIC probes_full_hook)
add_library(probes_counting MODULE $<TARGET_OBJECTS:probes_counting_hooks>)
target_link_libraries(probes_counting PRIVATE probes_full_hook)
target_link_options(probes_counting PRIVATE -static-libstdc++ -static-libgcc LINKER:--exclude-libs,ALL,-z,now)
