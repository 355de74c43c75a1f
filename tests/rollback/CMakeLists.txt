retread_test_program(batch_bugs programs/batch_bugs.c)
retread_test_program(counter_service programs/counter_service.c)
retread_test_program(half_exited programs/half_exited.c)
retread_test_program(insistent programs/insistent.c)
retread_test_program(process_state programs/process_state.c)
retread_test_program(last_events programs/last_events.c)
retread_test_program(leavers programs/leavers.c)
retread_test_program(waiters programs/waiters.c)

retread_test(rollback_test attempts_test.cpp checkpoint_test.cpp cut_test.cpp fault_test.cpp flight_test.cpp
  healing_test.cpp rollback_test.cpp state_test.cpp violation_test.cpp
  LIBRARIES retread_recording retread_rollback
  NEEDS retread sharing batch_bugs counter_service half_exited insistent last_events leavers process_state waiters)
