# A tree that can be moved, since bin/retread finds the runtime relative to itself, and a .deb of it.
install(TARGETS retread RUNTIME DESTINATION bin)
install(TARGETS retread_runtime LIBRARY DESTINATION lib/retread)
install(FILES scripts/completion.bash DESTINATION share/bash-completion/completions RENAME retread)
install(FILES README.md DESTINATION share/doc/retread)
install(DIRECTORY docs examples DESTINATION share/doc/retread USE_SOURCE_PERMISSIONS)
install(DIRECTORY include/ DESTINATION include OPTIONAL)
install(FILES tools/explore/RetreadExplore.cmake DESTINATION share/retread)

set(manual ${PROJECT_BINARY_DIR}/retread.1)
install(CODE "execute_process(COMMAND_ERROR_IS_FATAL ANY OUTPUT_FILE [[${manual}]]
  COMMAND [[${PROJECT_SOURCE_DIR}/scripts/make-manual]] [[$<TARGET_FILE:retread>]])")
install(FILES ${manual} DESTINATION share/man/man1)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The retread maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Record, replay and constrain the interleavings of multithreaded programs")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libc6 (>= 2.35)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS gdb)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS rr)
set(CPACK_SOURCE_GENERATOR "")
include(CPack)
