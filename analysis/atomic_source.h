// What source text says about an instruction's being atomic.
//
// C's atomic operations are built into the compiler and leave no frame in the debug information, and memory
// orders leave no trace on x86 at all. So the line is read, by words and without a parser. Every answer errs
// towards "atomic" and "ordered", which can hide a race but cannot invent one.
#pragma once

#include <set>

#include "analysis/in_process/trace.h"
#include "common/report/source_files.h"
#include "supervisor/symbols/symbols.h"

namespace retread::analysis {

class AtomicSource {
 public:
  // Whether the line names an atomic load, or store, or a macro that does. `variable` may be empty; if the
  // line uses it only outside that operation's first argument, the answer is no.
  bool names_atomic(const SourceLine& source, AccessKind kind, std::string_view variable);
  bool has_line(const SourceLine& source) { return !line_at(source).empty(); }
  // Whether the line is there to be read, and shows no sign of an atomic or volatile access.
  bool is_plain(const SourceLine& source);
  // Whether each operation on the line is relaxed, one fits the instruction, and no fence is in sight.
  bool is_relaxed(const SourceLine& source, AccessKind kind, Form form);

 private:
  // A file together with those that it includes by a relative name.
  struct Surroundings {
    std::set<std::string, std::less<>> atomic_macros;
    bool has_fence = false;
  };

  std::string_view line_at(const SourceLine& source);
  const Surroundings& surroundings_of(const std::string& file);
  void survey(const std::string& file, Surroundings& surroundings, std::set<std::string>& seen);

  report::SourceFiles files_;
  std::map<std::string, Surroundings> surroundings_;
};

}  // namespace retread::analysis
