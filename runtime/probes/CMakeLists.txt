add_subdirectory(rewriter)
