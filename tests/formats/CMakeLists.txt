retread_test(formats_test formats_test.cpp NEEDS retread)
