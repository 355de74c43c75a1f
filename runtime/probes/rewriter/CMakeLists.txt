retread_library(retread_rewriter scan.cpp)
