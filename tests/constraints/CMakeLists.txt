retread_test(constraints_unit_test
  budget_test.cpp file_test.cpp lifetx_test.cpp page_test.cpp pset_test.cpp round_trip_test.cpp windows_test.cpp
  LIBRARIES retread_training retread_learner retread_base rapidcheck)

retread_test_program(pipeline programs/pipeline.cpp)
retread_test_program(pipeline_unoptimised programs/pipeline.cpp OPTIONS -O0)
retread_test_program(session_server programs/session_server.c)
retread_test_program(prefork programs/prefork.c)
retread_test_program(crowd programs/crowd.c)
retread_test_program(noisy_bank programs/noisy_bank.c)
retread_test_program(reused_blocks programs/reused_blocks.c)
retread_test_program(hot_loop programs/hot_loop.c)
retread_test_program(push_then_pop programs/push_then_pop.c)
retread_test_program(optional_helper programs/optional_helper.c)
retread_test_program(libc_misuse ../busy/libc_misuse.cpp)
# The tests build these with a bug. This is for the compiler's and the linter's checks.
foreach(host catalog.cpp relay.c store.c)
  cmake_path(GET host STEM name)
  retread_test_program(busy_${name} ../busy/${host})
endforeach()
retread_test_program(check_then_use ../corpus/check_then_use.c)
retread_test_program(check_then_use_rebuilt ../corpus/check_then_use.c OPTIONS -O0)

retread_test(constraints_test busy_test.cpp carry_test.cpp commands_test.cpp corpus_test.cpp healthy_test.cpp hot_fix_test.cpp
  processes_test.cpp report_test.cpp service_test.cpp
  LIBRARIES retread_constraints_file
  NEEDS retread pipeline pipeline_unoptimised check_then_use check_then_use_rebuilt session_server hot_loop crowd
        noisy_bank libc_misuse reused_blocks optional_helper prefork push_then_pop)
