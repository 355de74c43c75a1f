# The harness: a scan command, and two sets of hooks in place of the runtime's.
add_executable(probes_scanner harness/scanner.cpp)
target_link_libraries(probes_scanner PRIVATE retread_launch)

retread_in_process_library(probes_full_hook harness/emulation.cpp harness/full_hook.S)
target_link_libraries(probes_full_hook PUBLIC retread_probes)

retread_in_process_library(probes_tracing_hooks harness/tracing_hooks.cpp)
target_link_libraries(probes_tracing_hooks PUBLIC probes_full_hook)

retread_in_process_library(probes_counting_hooks harness/counting_library.cpp)
target_link_libraries(probes_counting_hooks PUBLIC probes_full_hook)
add_library(probes_counting MODULE $<TARGET_OBJECTS:probes_counting_hooks>)
target_link_libraries(probes_counting PRIVATE probes_full_hook)
target_link_options(probes_counting PRIVATE -static-libstdc++ -static-libgcc LINKER:--exclude-libs,ALL,-z,now)

add_library(probes_sequences MODULE programs/sequences.S)
set_target_properties(probes_sequences PROPERTIES LINKER_LANGUAGE C)

set_target_properties(probes_scanner probes_counting probes_sequences PROPERTIES PREFIX ""
  RUNTIME_OUTPUT_DIRECTORY ${RETREAD_TEST_PROGRAMS} LIBRARY_OUTPUT_DIRECTORY ${RETREAD_TEST_PROGRAMS})

# The subjects, from each compiler that is installed.
#   probes_subject(OUTPUT COMPILER SOURCE FLAGS...)
function(probes_subject name compiler source)
  set(output ${RETREAD_TEST_PROGRAMS}/${name})
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/programs/${source})
  add_custom_command(OUTPUT ${output} DEPENDS ${source} VERBATIM
    COMMAND ${CMAKE_COMMAND} -E make_directory ${RETREAD_TEST_PROGRAMS}
    COMMAND ${compiler} -std=c++20 -pthread ${ARGN} ${source} -o ${output})
  set(subjects ${subjects} ${output} PARENT_SCOPE)
endfunction()

find_program(PROBES_gcc g++ REQUIRED)
find_program(PROBES_clang clang++)
foreach(compiler gcc clang)
  if(NOT PROBES_${compiler})
    continue()
  endif()
  foreach(level O0 O2)
    set(build ${compiler}_${level})
    list(APPEND builds "\"${build}\"")
    probes_subject(probes_control_flow_${build} ${PROBES_${compiler}} control_flow.cpp -${level})
    probes_subject(probes_idioms_${build}.so ${PROBES_${compiler}} idioms.cpp
      -${level} -shared -fPIC -fno-stack-protector)
  endforeach()
endforeach()
probes_subject(probes_control_flow_fixed ${PROBES_gcc} control_flow.cpp
  -O2 -fno-pie -no-pie -fno-plt -Wl,--build-id=none,-z,noseparate-code)
probes_subject(probes_control_flow_no_unwind_tables ${PROBES_gcc} control_flow.cpp
  -O2 -fno-exceptions -fno-asynchronous-unwind-tables)
add_custom_target(probes_subjects DEPENDS ${subjects})

retread_test(probes_test
  analysis_test.cpp equivalence_test.cpp loading_test.cpp probed_library.cpp programs_test.cpp range_test.cpp
  rewrite_test.cpp selection_test.cpp signals_test.cpp stubs_test.cpp test_session.cpp
  LIBRARIES probes_tracing_hooks retread_rewriter rapidcheck ${CMAKE_DL_LIBS}
  NEEDS probes_counting probes_scanner probes_sequences probes_subjects)
list(JOIN builds "," builds)
target_compile_definitions(probes_test PRIVATE "PROBES_BUILDS=${builds}")
