retread_library(retread_inspect
  blocked_threads.cpp packed_start.cpp process.cpp runtime_view.cpp snapshot.cpp unwinder.cpp)
# libunwind.so itself comes in only by way of these, after libgcc_s, whose exception handling it would replace.
target_link_libraries(retread_inspect PUBLIC retread_recording
  PRIVATE retread_log_reader retread_symbols unwind-ptrace unwind-generic Zydis)
