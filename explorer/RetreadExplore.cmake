# Registers CTest tests that explore a command's schedules.
#
#   find_package(retread)
#   retread_add_explore_test(NAME name COMMAND command [arg...] [SHARDS count] [OPTIONS option...])
#
# The command may be an executable target, and OPTIONS go to `retread explore`. With SHARDS there are that many
# tests, name.1 and so on, for `ctest -j`. A test that fails leaves its recording in <test>.failure in the current
# binary folder, until it runs again. RETREAD_EXECUTABLE names the program, if it is not on the PATH.
function(retread_add_explore_test)
  cmake_parse_arguments(PARSE_ARGV 0 arg "" "NAME;SHARDS" "COMMAND;OPTIONS")
  if(NOT arg_NAME OR NOT DEFINED arg_COMMAND OR arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "retread_add_explore_test takes NAME and COMMAND, and perhaps SHARDS and OPTIONS")
  endif()
  find_program(RETREAD_EXECUTABLE retread REQUIRED)
  list(POP_FRONT arg_COMMAND program)
  if(TARGET "${program}")
    set(program "$<TARGET_FILE:${program}>")
  endif()
  if(NOT arg_SHARDS)
    set(arg_SHARDS 1)
  endif()
  foreach(shard RANGE 1 ${arg_SHARDS})
    set(name "${arg_NAME}")
    if(arg_SHARDS GREATER 1)
      string(APPEND name ".${shard}")
    endif()
    set(folder "${CMAKE_CURRENT_BINARY_DIR}/${name}.failure")
    add_test(NAME "${name}" COMMAND sh -c [[rm -rf -- "$0" && exec "$@" </dev/null]] "${folder}"
      "${RETREAD_EXECUTABLE}" explore -o "${folder}" --shard "${shard}/${arg_SHARDS}" ${arg_OPTIONS}
      -- "${program}" ${arg_COMMAND})
    set_tests_properties("${name}" PROPERTIES LABELS retread)
  endforeach()
endfunction()
