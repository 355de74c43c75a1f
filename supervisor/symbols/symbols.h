// Turns places in ELF files into names and source lines.
//
// Debug information is taken from the file itself or from its separate debug file. A debuginfod server is
// asked only if the user has set DEBUGINFOD_URLS.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace retread {

struct SourceLine {
  std::string file;  // as the compiler named it; empty when unknown
  int line = 0;
  std::string folder{};  // in which the compiler ran

  // "stats.c:88", or nothing when unknown.
  [[nodiscard]] std::string brief() const;
};

struct SourceFrame {
  std::string function;  // demangled, without parameters; empty when unknown
  SourceLine source;
};

// How a variable, or the member of one, is declared.
enum class Qualifier : std::uint8_t { unknown, is_plain, is_volatile, is_atomic };

struct Variable {
  std::string name;
  std::uint64_t offset = 0;  // of the address within the variable
  SourceLine declaration;
  Qualifier qualifier = Qualifier::unknown;  // at that offset
};

// Keeps each file open once it has been asked about. An `offset` is an address as the ELF file counts them,
// like Site::offset. A file that is missing or damaged is one about which nothing is known.
class Symbols {
 public:
  Symbols();
  ~Symbols();

  // The function that holds the instruction comes first, then each that it was inlined into. Empty when
  // nothing is known. For a return address, ask about the byte before it.
  std::vector<SourceFrame> frames_at(const std::string& module_path, std::uint64_t offset);

  // The global or static variable that covers a data address.
  std::optional<Variable> variable_at(const std::string& module_path, std::uint64_t offset);
  // The program's own thread-local variable that lies so far below a thread's pthread_t.
  std::optional<Variable> thread_local_at(const std::string& program_path, std::uint64_t distance);

 private:
  class Module;
  Module& module(const std::string& path);

  std::map<std::string, std::unique_ptr<Module>> modules_;
};

}  // namespace retread
