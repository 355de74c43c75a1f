retread_test_program(buggy programs/buggy.cpp)
retread_test_program(correct programs/correct.cpp)

retread_test(explore_test finding_test.cpp LIBRARIES retread_recording NEEDS retread buggy correct)
