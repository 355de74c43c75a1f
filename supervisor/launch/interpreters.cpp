#include "supervisor/launch/interpreters.h"

#include <elf.h>

#include <cstring>

namespace retread {
namespace {

template <typename T>
std::optional<T> structure_at(std::string_view file, std::size_t offset) {
  if (offset > file.size() || file.size() - offset < sizeof(T)) return std::nullopt;
  T value{};
  std::memcpy(&value, file.data() + offset, sizeof value);
  return value;
}

std::optional<Interpreter> word_at(std::string_view file, std::size_t offset, std::string_view ends,
                                   bool of_script) {
  if (offset >= file.size()) return std::nullopt;
  const std::string_view word = file.substr(offset, file.find_first_of(ends, offset) - offset);
  if (word.empty()) return std::nullopt;
  return Interpreter{std::string(word), offset, of_script};
}

}  // namespace

std::optional<Interpreter> interpreter_of(std::string_view file) {
  using namespace std::string_view_literals;
  if (file.starts_with("#!")) return word_at(file, file.find_first_not_of(" \t", 2), " \t\n\0"sv, true);
  const auto header = structure_at<Elf64_Ehdr>(file, 0);
  if (!header || !file.starts_with(ELFMAG)) return std::nullopt;
  for (std::size_t index = 0; index < header->e_phnum; ++index) {
    const auto segment = structure_at<Elf64_Phdr>(file, header->e_phoff + index * sizeof(Elf64_Phdr));
    if (segment && segment->p_type == PT_INTERP) return word_at(file, segment->p_offset, "\0"sv, false);
  }
  return std::nullopt;
}

}  // namespace retread
