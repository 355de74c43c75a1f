add_subdirectory(base)
add_subdirectory(probes)

retread_in_process_library(retread_syscall_table syscalls/table.cpp)
retread_in_process_library(retread_syscall_inputs syscalls/inputs.cpp)

retread_in_process_library(retread_core
  dynamic_symbols.cpp entry.S heap.cpp hooks.cpp libc_thread.cpp loader.cpp mode.cpp neighbours.cpp runtime.cpp vdso.cpp
  heap/arena.cpp heap/version_3.cpp
  serial/clock.cpp serial/scheduler.cpp serial/serial_kernel.cpp
  signals/actions.cpp signals/arrival.cpp signals/delivery.cpp
  syscalls/buffers.cpp syscalls/clone.cpp syscalls/dispatch.cpp syscalls/exec.cpp syscalls/requests.cpp
  syscalls/filters.cpp syscalls/missed_calls.cpp wrappers/real.cpp wrappers/synchronise.cpp)
target_link_libraries(retread_core PUBLIC retread_probes retread_syscall_table retread_base)

# Nothing refers to these, so they are linked whole.
retread_in_process_library(retread_wrappers
  wrappers/assert.cpp wrappers/c11.cpp wrappers/clock.cpp wrappers/guard.cpp wrappers/malloc.cpp wrappers/pthread.cpp
  wrappers/detach.cpp wrappers/semaphore.cpp)
target_compile_options(retread_wrappers PRIVATE -fno-builtin)
