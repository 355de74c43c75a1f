# What both halves know: ELF headers and the image format.
retread_in_process_library(retread_probe_image elf_layout.cpp hash.cpp image.cpp)
target_link_libraries(retread_probe_image PUBLIC retread_base)

retread_in_process_library(retread_probes
  image_cache.cpp install.cpp module.cpp range.cpp scanner_process.cpp shortcuts.cpp window.cpp)
target_link_libraries(retread_probes PUBLIC retread_probe_image)

add_subdirectory(rewriter)
