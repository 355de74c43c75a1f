find_package(zydis 4 REQUIRED)

retread_library(retread_rewriter
  atomic_idioms.cpp atomics.cpp cache_folder.cpp copier.cpp elf_file.cpp emitter.cpp function_bounds.cpp imports.cpp
  instruction.cpp jump_tables.cpp liveness.cpp locations.cpp patches.cpp polling.cpp
  redirects.cpp rewrite.cpp scan.cpp selection.cpp stack_frame.cpp stubs.cpp survey.cpp tight_loops.cpp
  unwind_tables.cpp)
target_link_libraries(retread_rewriter PUBLIC retread_common retread_probe_image Zydis::Zydis)
if(NOT RETREAD_FUZZ)
  target_compile_options(retread_rewriter PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
