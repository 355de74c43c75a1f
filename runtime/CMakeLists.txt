retread_sources(sources base)
retread_in_process_library(retread_base ${sources})
target_link_libraries(retread_base PUBLIC retread_events)

retread_sources(sources probes)
retread_in_process_library(retread_probes ${sources})
target_link_libraries(retread_probes PUBLIC retread_base)

# The `retread` process reads these too.
retread_in_process_library(retread_syscall_table syscalls/table.cpp)
retread_in_process_library(retread_syscall_inputs syscalls/inputs.cpp)

set(wrapping wrappers/real.cpp wrappers/synchronise.cpp)
retread_sources(sources . heap serial signals syscalls ticking EXCEPT syscalls/table.cpp syscalls/inputs.cpp)
retread_in_process_library(retread_core entry.S ticking/ticking.S ${sources} ${wrapping})
target_link_libraries(retread_core PUBLIC retread_probes retread_syscall_table)

# Nothing refers to these, so they are linked whole.
retread_sources(sources wrappers EXCEPT ${wrapping})
retread_in_process_library(retread_wrappers ${sources})
target_compile_options(retread_wrappers PRIVATE -fno-builtin)
