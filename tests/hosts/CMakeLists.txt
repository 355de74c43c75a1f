foreach(name confined deep_binding hungry kernel_shortcuts masks no_clone3 short_threads)
  retread_test_program(host_${name} programs/${name}.c)
  list(APPEND programs host_${name})
endforeach()
foreach(sanitizer address thread)
  retread_test_program(host_with_${sanitizer} programs/sanitized.c OPTIONS -fsanitize=${sanitizer})
  list(APPEND programs host_with_${sanitizer})
endforeach()
retread_test_program(host_with_static_thread programs/sanitized.c
  OPTIONS -fsanitize=thread $<$<C_COMPILER_ID:GNU>:-static-libtsan>)

add_library(host_plugin MODULE programs/plugin.c)
set_target_properties(host_plugin PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${RETREAD_TEST_PROGRAMS})

retread_test(hosts_test
  confinement_test.cpp disk_test.cpp libc_test.cpp neighbours_test.cpp service_test.cpp signals_test.cpp
  NEEDS retread host_plugin host_with_static_thread ${programs})
