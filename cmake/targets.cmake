# The two kinds of code in retread, and the flags that each needs.

add_library(retread_options INTERFACE)
target_include_directories(retread_options INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_options(retread_options INTERFACE
  $<$<COMPILE_LANGUAGE:CXX>:-Wall -Wextra -Wshadow>
  $<$<BOOL:${RETREAD_WARNINGS_AS_ERRORS}>:-Werror>)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # In a unity build, GCC takes each source file for a header.
  target_compile_options(retread_options INTERFACE $<$<COMPILE_LANGUAGE:CXX>:-Wno-subobject-linkage>)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12")
  # GCC 12 warns about every `"literal" + std::string` (its bug 105329).
  target_compile_options(retread_options INTERFACE -Wno-restrict)
endif()

add_library(retread_sanitizers INTERFACE)
if(RETREAD_SANITIZE OR RETREAD_FUZZ)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all $<$<BOOL:${RETREAD_FUZZ}>:-fsanitize=fuzzer-no-link>)
  target_compile_options(retread_sanitizers INTERFACE ${sanitizers} -g1 -D_GLIBCXX_ASSERTIONS)
  # As a shared library, ASan refuses to start when something else is preloaded.
  target_link_options(retread_sanitizers INTERFACE ${sanitizers} $<$<CXX_COMPILER_ID:GNU>:-static-libasan -static-libubsan>)
endif()

# Sets `variable` to the sources in these folders, less those after EXCEPT.
function(retread_sources variable)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" EXCEPT)
  list(TRANSFORM arg_UNPARSED_ARGUMENTS APPEND /*.cpp OUTPUT_VARIABLE patterns)
  file(GLOB found CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${patterns})
  list(TRANSFORM found REPLACE "^\\./" "")
  list(REMOVE_ITEM found "" ${arg_EXCEPT})
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

# Ordinary C++ that runs in the `retread` program or in a test.
function(retread_library name)
  add_library(${name} STATIC ${ARGN})
  target_link_libraries(${name} PUBLIC retread_options retread_sanitizers)
  # Such code waits for the program nearly all the time, and compiles much faster this way.
  target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:$<IF:$<OR:$<BOOL:${RETREAD_SANITIZE}>,$<BOOL:${RETREAD_FUZZ}>>,-O0,-O1>>)
endfunction()

# For the few libraries of that kind that users wait for.
function(retread_optimise name)
  if(NOT RETREAD_SANITIZE AND NOT RETREAD_FUZZ)
    target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O2>)
  endif()
endfunction()

# Code that runs inside the user's program; docs/architecture.md gives the rules behind the flags.
# Tests and the `retread` program may link such a library too.
function(retread_in_process_library name)
  if(RETREAD_FUZZ)
    retread_library(${name} ${ARGN})
    return()
  endif()
  add_library(${name} STATIC ${ARGN})
  target_link_libraries(${name} PUBLIC retread_options)
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  set_property(GLOBAL APPEND_STRING PROPERTY RETREAD_IN_PROCESS "${folder} $<TARGET_FILE:${name}>\n")
  set_target_properties(${name} PROPERTIES
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  # The only body of a virtual function that GCC sees is that of the base class, so its guesses are wrong.
  target_compile_options(${name} PRIVATE $<$<COMPILE_LANGUAGE:CXX>:
    -O2 -g -mgeneral-regs-only -mno-red-zone -fno-exceptions -fno-rtti -fno-threadsafe-statics
    -fno-stack-protector -fcf-protection=none -fasynchronous-unwind-tables -ftls-model=initial-exec
    -U_FORTIFY_SOURCE $<$<CXX_COMPILER_ID:GNU>:-fno-devirtualize-speculatively>> $<$<COMPILE_LANGUAGE:ASM>:-g>)
endfunction()
