retread_test_program(batch_bugs programs/batch_bugs.c)
retread_test_program(counter_service programs/counter_service.c)

retread_test(rollback_test cut_test.cpp rollback_test.cpp
  LIBRARIES retread_rollback_cut
  NEEDS retread batch_bugs counter_service)
