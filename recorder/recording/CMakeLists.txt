find_package(Boost 1.81 REQUIRED COMPONENTS json)
find_package(Threads REQUIRED)

retread_library(retread_recording
  archive.cpp backtraces.cpp checkpoint_files.cpp checksum.cpp interpreters.cpp manifest.cpp module_identity.cpp
  pack.cpp recording.cpp recording_writer.cpp)
target_link_libraries(retread_recording PUBLIC retread_base retread_common PRIVATE retread_probe_image
  Boost::json dw elf xxhash zstd Threads::Threads)
