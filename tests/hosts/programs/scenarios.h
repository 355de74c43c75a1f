// A program whose first argument names the scenario to run. With none it does nothing, and so passes `learn`.
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))

static inline void fail(int line, const char* condition) {
  printf("line %d: %s does not hold\n", line, condition);
  exit(EXIT_FAILURE);
}

struct Scenario {
  const char* name;
  void (*run)(char** arguments);
};

// The list ends with a null name.
static inline int run_scenario(char** arguments, const struct Scenario* scenarios) {
  if (arguments[1] == NULL) return EXIT_SUCCESS;
  while (scenarios->name != NULL && strcmp(scenarios->name, arguments[1]) != 0) ++scenarios;
  REQUIRE(scenarios->name != NULL);
  scenarios->run(arguments + 2);
  puts("ok");
  return EXIT_SUCCESS;
}
