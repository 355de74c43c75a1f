retread_test(formats_test formats_test.cpp large_files_test.cpp released_test.cpp
  LIBRARIES retread_replay NEEDS retread)
retread_test(released_heap_test released_heap_test.cpp LIBRARIES retread_core)
target_compile_options(released_heap_test PRIVATE -fno-rtti)
