retread_test_program(buggy programs/buggy.cpp)
retread_test_program(correct programs/correct.cpp)
retread_test_program(dead_things programs/dead_things.c)

retread_test(explore_test
  campaign_test.cpp choosers_test.cpp finding_test.cpp iroots_test.cpp lifetimes_test.cpp
  reduction_test.cpp strategies_test.cpp
  tables_test.cpp
  LIBRARIES retread_explorer_tables retread_recording retread_searches
  NEEDS retread buggy correct dead_things)
