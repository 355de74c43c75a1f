retread_test(constraints_unit_test
  enforcer_test.cpp file_test.cpp lifetx_test.cpp pset_test.cpp
  LIBRARIES retread_constraints_file retread_enforcer retread_learner)
