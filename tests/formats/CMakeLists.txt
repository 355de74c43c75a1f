retread_test(formats_test formats_test.cpp large_files_test.cpp released_test.cpp LIBRARIES retread_race_search NEEDS retread)
