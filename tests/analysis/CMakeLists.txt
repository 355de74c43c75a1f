retread_test(analysis_test
  atomicity_test.cpp command_test.cpp deadlock_test.cpp idioms_test.cpp lifetime_test.cpp oracle_test.cpp races_test.cpp
  processes_test.cpp repeats_test.cpp sarif_test.cpp source_test.cpp vulcan_test.cpp
  LIBRARIES retread_analyze rapidcheck Boost::json
  NEEDS retread idioms hinted hot_loops store_buffer check_then_use dead_things prefork)

retread_test_program(idioms programs/idioms.c)
retread_test_program(store_buffer programs/store_buffer.c)
retread_test_program(hinted programs/hinted.c)
retread_test_program(hot_loops programs/hot_loops.c)
