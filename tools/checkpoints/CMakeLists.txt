retread_library(retread_checkpoints criu.cpp janitor.cpp keeper.cpp restore.cpp stored_tool.cpp)
target_link_libraries(retread_checkpoints PUBLIC retread_launch retread_recording Threads::Threads)
