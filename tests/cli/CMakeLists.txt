retread_test_program(greeter programs/greeter.c programs/greeting.c)
retread_test_program(greeter_rebuilt programs/greeter.c programs/greeting.c OPTIONS -O0)
retread_test_program(greeter_static programs/greeter.c programs/greeting.c OPTIONS -static)
retread_test_program(greeter_static_pie programs/greeter.c programs/greeting.c OPTIONS -fPIE -static-pie)
retread_test_program(greeter_32_bit programs/greeter.c programs/greeting.c OPTIONS -m32)

add_library(greeting SHARED programs/greeting.c)
set_target_properties(greeting PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${RETREAD_TEST_PROGRAMS})
retread_test_program(greeter_with_library programs/greeter.c)
target_link_libraries(greeter_with_library PRIVATE greeting)
set_target_properties(greeter_with_library PROPERTIES BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH $ORIGIN)

retread_test_program(kill_at programs/kill_at.c)
retread_test_program(signal_counter programs/signal_counter.c)
retread_test_program(spinner programs/spinner.c)

retread_test(cli_test
  cache_test.cpp damage_test.cpp demo_test.cpp divergence_test.cpp install_test.cpp kill_test.cpp
  record_folder_test.cpp refusal_test.cpp
  show_test.cpp signals_test.cpp transparency_test.cpp usage_test.cpp
  LIBRARIES retread_recording
  NEEDS retread greeter greeter_rebuilt greeter_static greeter_static_pie greeter_32_bit greeter_with_library
        signal_counter spinner kill_at check_then_use check_then_use_rebuilt)

retread_test(tool_parts_test files_test.cpp layers_test.cpp manifest_test.cpp messages_test.cpp symbols_test.cpp
  LIBRARIES retread_recording retread_symbols rapidcheck NEEDS retread)
