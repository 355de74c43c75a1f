retread_in_process_library(retread_base check.cpp lock.cpp mailbox.cpp private_memory.cpp shared_memory.cpp text.cpp)
