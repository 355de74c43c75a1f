set(behaviours
  addresses async atomic_counter clocks lock_order localtime printf_order process_id rand random_device
  semaphore shared_mutex stdin timed_waits try_lock)
list(JOIN behaviours "\",\"" quoted_behaviours)
list(TRANSFORM behaviours REPLACE ".+" "behaviours/\\0.cpp" OUTPUT_VARIABLE behaviour_sources)
retread_test_program(behaviours behaviours/main.cpp ${behaviour_sources})

retread_test_program(racy_counter programs/racy_counter.c)
retread_test_program(crash_in_thread programs/crash_in_thread.c)

retread_test_program(narrow_race programs/narrow_race.c)
retread_test_program(call_data programs/call_data.c)
retread_test_program(heap_use programs/heap_use.c OPTIONS -fno-builtin)
retread_test_program(missed_calls programs/missed_calls.c)
retread_test_program(dead_stack programs/dead_stack.c)
# Threads race to bind a symbol, and the winner's stack shows it.
target_link_options(dead_stack PRIVATE -z now)
retread_test_program(bare_threads programs/bare_threads.c)
retread_test_program(interpreter programs/interpreter.c)
add_library(counting_library SHARED programs/counting_library.c)
retread_test_program(hidden_atomics programs/hidden_atomics.c)
target_link_libraries(hidden_atomics PRIVATE counting_library)
retread_test_program(stopped_world programs/stopped_world.c)
retread_test_program(posix programs/posix.c)
retread_test_program(views programs/views.c)
retread_test_program(kernel_corners programs/kernel_corners.c)
retread_test_program(sharing programs/sharing.c)
retread_test_program(made_code programs/made_code.c)
target_link_options(made_code PRIVATE -z execstack)
retread_test_program(optional_calls programs/optional_calls.c)
retread_test_program(lock_free programs/lock_free.cpp)
retread_test_program(lock_free_unoptimised programs/lock_free.cpp OPTIONS -O0)

find_program(RETREAD_GO go REQUIRED)
function(retread_go_program name uses_c option)
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/programs/goroutines.go)
  add_custom_command(OUTPUT ${RETREAD_TEST_PROGRAMS}/${name} DEPENDS ${source}
    COMMAND ${CMAKE_COMMAND} -E env GOCACHE=${PROJECT_BINARY_DIR}/go-cache CGO_ENABLED=${uses_c}
            ${RETREAD_GO} build ${option} -o ${RETREAD_TEST_PROGRAMS}/${name} ${source})
  add_custom_target(build_${name} DEPENDS ${RETREAD_TEST_PROGRAMS}/${name})
endfunction()
retread_go_program(goroutines_with_libc 1 -ldflags=-linkmode=external)
retread_go_program(goroutines_alone 0 -buildmode=pie)

retread_test_program(failures programs/failures.c)
retread_test_program(failures_unoptimised programs/failures.c OPTIONS -O0)
retread_test_program(history programs/history.c OPTIONS -fno-builtin)
retread_test_program(history_unoptimised programs/history.c OPTIONS -O0)
retread_test_program(open_mp programs/open_mp.c OPTIONS -fopenmp)

retread_test(replay_test
  behaviours_test.cpp compressors_test.cpp format_test.cpp isolation_test.cpp lock_free_test.cpp posix_test.cpp
  debian_test.cpp failures_test.cpp pack_test.cpp processes_test.cpp race_test.cpp services_test.cpp
  call_data_test.cpp missed_calls_test.cpp heap_test.cpp partial_test.cpp views_test.cpp sharing_test.cpp
  deploy_test.cpp turns_test.cpp bare_threads_test.cpp other_kernel_test.cpp
  LIBRARIES retread_log_reader retread_recording retread_replay retread_core rapidcheck
  NEEDS retread behaviours racy_counter crash_in_thread narrow_race posix lock_free lock_free_unoptimised
        failures failures_unoptimised open_mp optional_calls call_data missed_calls heap_use views sharing kernel_corners
        made_code dead_stack bare_threads interpreter hidden_atomics stopped_world build_goroutines_with_libc build_goroutines_alone
        greeter_with_library greeter_rebuilt)
target_compile_definitions(replay_test PRIVATE "BEHAVIOURS=\"${quoted_behaviours}\"")

retread_test(debugging_test debugging_test.cpp gdb_session_test.cpp reverse_test.cpp
  NEEDS retread failures failures_unoptimised history history_unoptimised posix)
