retread_test(constraints_unit_test
  diagnosis_test.cpp enforcer_test.cpp file_test.cpp lifetx_test.cpp page_test.cpp pset_test.cpp round_trip_test.cpp
  LIBRARIES retread_constraints_file retread_enforcer retread_learner retread_report_page rapidcheck)

retread_test_program(pipeline programs/pipeline.cpp)
retread_test_program(pipeline_unoptimised programs/pipeline.cpp OPTIONS -O0)
retread_test_program(session_server programs/session_server.c)
retread_test_program(crowd programs/crowd.c)
retread_test_program(noisy_bank programs/noisy_bank.c)
retread_test_program(hot_loop programs/hot_loop.c)
retread_test_program(signal_thread programs/signal_thread.c)
retread_test_program(check_then_use ../corpus/check_then_use.c)
retread_test_program(check_then_use_rebuilt ../corpus/check_then_use.c OPTIONS -O0)

retread_test(constraints_test carry_test.cpp commands_test.cpp corpus_test.cpp healthy_test.cpp hot_fix_test.cpp
  report_test.cpp service_test.cpp
  LIBRARIES retread_recording
  NEEDS retread pipeline pipeline_unoptimised check_then_use check_then_use_rebuilt session_server hot_loop crowd
        noisy_bank signal_thread)
