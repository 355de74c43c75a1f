#include "tests/probes/probed_library.h"

#include <dlfcn.h>

#include <stdexcept>

namespace retread::test {

ProbedLibrary::ProbedLibrary(const std::string& path) : handle_(dlopen(path.c_str(), RTLD_NOW)) {
  Dl_info info{};
  if (handle_ == nullptr || dladdr(pointer_to(address("load_indexed")), &info) == 0) {
    throw std::runtime_error("cannot load " + path);
  }
  module_ = add_module(address_of(info.dli_fbase), path, false);
  window_ = reserve_window(*module_, 0);
  trace = {};
}

ProbedLibrary::~ProbedLibrary() {
  dlclose(handle_);
  remove_module(*module_);
}

std::string ProbedLibrary::install(const SessionOptions& options) {
  const TestSession session(options);
  Text error;
  const bool installed = install_probes(*module_, session.get(), session.path(), tracing_hooks(), error);
  if (installed != error.view().empty()) throw std::logic_error("the result and the error disagree");
  return std::string(error.view());
}

Address ProbedLibrary::address(const char* symbol) const {
  void* found = dlsym(handle_, symbol);
  if (found == nullptr) throw std::runtime_error(std::string("no symbol ") + symbol);
  return address_of(found);
}

std::string traced_hooks() {
  std::string names;
  for (const HookCall& call : std::span(trace.calls).first(trace.size)) {
    names += (names.empty() ? "" : " ") + std::string(call.hook);
  }
  return names;
}

}  // namespace retread::test
