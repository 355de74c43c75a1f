// For a program that runs one of its functions by name.
#pragma once

#include <stddef.h>
#include <string.h>

struct Case {
  const char* name;
  void (*run)(void);
};

#define NAMED(function) \
  { #function, function }

// Returns whether the array has one of that name.
#define RUN_CASE(cases, name) run_case(cases, sizeof(cases) / sizeof *(cases), name)

static inline int run_case(const struct Case* cases, size_t count, const char* name) {
  for (size_t index = 0; index < count; ++index) {
    if (strcmp(cases[index].name, name) == 0) return cases[index].run(), 1;
  }
  return 0;
}
