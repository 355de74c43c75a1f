// Loads programs/sequences.S into the test's own process and probes it with hooks that keep a trace.
#pragma once

#include <string>

#include "runtime/probes/module.h"
#include "tests/probes/harness/tracing_hooks.h"
#include "tests/probes/test_session.h"

namespace retread::test {

class ProbedLibrary {
 public:
  explicit ProbedLibrary(const std::string& path = test_program("probes_sequences.so"));
  ProbedLibrary(const ProbedLibrary&) = delete;
  ProbedLibrary& operator=(const ProbedLibrary&) = delete;
  ~ProbedLibrary();

  // Returns the error, or an empty string.
  [[nodiscard]] std::string install(const SessionOptions& options);

  [[nodiscard]] Module& module() const { return *module_; }
  [[nodiscard]] Address window() const { return window_; }
  [[nodiscard]] Address address(const char* symbol) const;
  [[nodiscard]] SparseSite site(const char* symbol, SparseSite::Use use) const {
    return {module_->site_at(address(symbol)), use};
  }

  // Starts a fresh trace.
  template <typename... Arguments>
  std::uint64_t call(const char* symbol, Arguments... arguments) const {
    auto* function = pointer_to<std::uint64_t(Arguments...)>(address(symbol));
    trace.size = 0;
    trace.steps = 0;
    return function(arguments...);
  }

 private:
  void* handle_;
  Module* module_ = nullptr;
  Address window_ = 0;
};

// The names of the hooks that the last call ran, separated by spaces.
std::string traced_hooks();

}  // namespace retread::test
