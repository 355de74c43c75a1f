#include "analysis/atomic_source.h"

#include <filesystem>

namespace retread::analysis {
namespace {

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

bool is_word_character(char character) {
  return std::isalnum(static_cast<unsigned char>(character)) != 0 || character == '_';
}

std::vector<std::string_view> words_in(std::string_view text) {
  std::vector<std::string_view> words;
  for (const auto* start = text.begin();
       (start = std::find_if(start, text.end(), is_word_character)) != text.end();) {
    const auto* end = std::find_if_not(start, text.end(), is_word_character);
    words.emplace_back(std::exchange(start, end), end);
  }
  return words;
}

bool has_word(std::string_view text, std::string_view word) {
  return std::ranges::count(words_in(text), word) != 0;
}

// `word` is a part of `line`.
std::string_view first_argument(std::string_view line, std::string_view word) {
  const std::string_view rest = line.substr(word.end() - line.begin());
  int depth = 0;
  for (std::size_t at = 0; at < rest.size(); ++at) {
    if (rest[at] == '(') ++depth;
    if ((rest[at] == ')' && --depth == 0) || (rest[at] == ',' && depth == 1)) return rest.substr(0, at);
  }
  return rest;
}

bool is_builtin(std::string_view word, AccessKind kind) {
  word.remove_prefix(std::min(word.size(), word.find_first_not_of('_')));
  if (word.starts_with("c11_")) word.remove_prefix(4);
  if (kind == AccessKind::read) return word.starts_with("atomic_load");
  return word.starts_with("atomic_store") || word.starts_with("atomic_flag_clear") ||
         word == "atomic_clear" || word == "sync_lock_release";
}

bool hints_at_atomics(std::string_view word) {
  return contains(word, "atomic") || contains(word, "volatile") || word.starts_with("__sync_") ||
         word == "asm" || word.starts_with("__asm");
}

}  // namespace

std::string_view AtomicSource::line_at(const SourceLine& source) {
  const std::vector<std::string>& lines = files_.lines_of(source.file);
  if (source.line <= 0 || static_cast<std::size_t>(source.line) > lines.size()) return {};
  const std::string_view line = lines[source.line - 1];
  return line.substr(0, line.find("//"));
}

void AtomicSource::survey(const std::string& file, Surroundings& surroundings, std::set<std::string>& seen) {
  constexpr std::size_t most_files = 200;
  if (seen.size() == most_files || !seen.insert(file).second) return;
  std::string macro;  // whose definition this line belongs to
  for (const std::string& line : files_.lines_of(file)) {
    const std::vector<std::string_view> words = words_in(line);
    const bool is_directive = words.size() > 1 && line[line.find_first_not_of(" \t")] == '#';
    if (is_directive && words[0] == "define") macro = words[1];
    if (const std::size_t quote = line.find('"');
        is_directive && words[0] == "include" && quote != std::string::npos) {
      const std::string name = line.substr(quote + 1, line.find('"', quote + 1) - quote - 1);
      survey((std::filesystem::path(file).parent_path() / name).lexically_normal(), surroundings, seen);
    }
    for (const std::string_view word : words) {
      surroundings.has_fence |=
          word.ends_with("_fence") || word == "__sync_synchronize" || word.ends_with("mfence");
      const bool accesses = is_builtin(word, AccessKind::read) || is_builtin(word, AccessKind::write) ||
                            word == "volatile" || surroundings.atomic_macros.contains(word);
      if (!macro.empty() && accesses) surroundings.atomic_macros.insert(macro);
    }
    if (!contains(line, "\\")) macro.clear();
  }
}

const AtomicSource::Surroundings& AtomicSource::surroundings_of(const std::string& file) {
  const auto [entry, is_new] = surroundings_.try_emplace(file);
  std::set<std::string> seen;
  if (is_new) survey(file, entry->second, seen);
  return entry->second;
}

bool AtomicSource::names_atomic(const SourceLine& source, AccessKind kind, std::string_view variable) {
  const std::string_view line = line_at(source);
  variable.remove_prefix(variable.rfind(':') + 1);
  return std::ranges::any_of(words_in(line), [&](std::string_view word) {
    if (!is_builtin(word, kind) && !surroundings_of(source.file).atomic_macros.contains(word)) return false;
    return !has_word(line, variable) || has_word(first_argument(line, word), variable);
  });
}

bool AtomicSource::is_plain(const SourceLine& source) {
  const std::vector<std::string_view> words = words_in(line_at(source));
  return !words.empty() && std::ranges::none_of(words, [&](std::string_view word) {
    // A macro from a header that is out of sight, such as READ_ONCE.
    const bool may_be_macro =
        std::isupper(static_cast<unsigned char>(word.back())) != 0 && word.end()[0] == '(';
    return may_be_macro || hints_at_atomics(word) ||
           surroundings_of(source.file).atomic_macros.contains(word);
  });
}

bool AtomicSource::is_relaxed(const SourceLine& source, AccessKind kind, Form form) {
  int operations = 0;
  int relaxed = 0;
  bool fits = false;
  for (const std::string_view word : words_in(line_at(source))) {
    if (contains(word, "compare")) return false;
    const bool loads = word == "load" || is_builtin(word, AccessKind::read);
    const bool stores = word == "store" || is_builtin(word, AccessKind::write);
    const bool locks =
        contains(word, "fetch") || contains(word, "exchange") || contains(word, "test_and_set");
    operations += loads || stores || locks ? 1 : 0;
    relaxed += word == "memory_order_relaxed" || word == "__ATOMIC_RELAXED" || word == "relaxed" ? 1 : 0;
    fits |= form == Form::locked ? locks : kind == AccessKind::read ? loads : stores;
  }
  return fits && relaxed == operations && !surroundings_of(source.file).has_fence;
}

}  // namespace retread::analysis
